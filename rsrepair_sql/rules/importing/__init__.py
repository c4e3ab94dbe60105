"""Reading the rules that a team has written for dbt or for a database.

    dbt_manifest.py, dbt_yaml.py  find the tests of a project
    dbt_tests.py                  says what each kind of test demands
    ddl.py                        finds the constraints in CREATE TABLE and ALTER TABLE
    translating.py                turns their SQL into that of our rules
    fitting.py                    matches their tables to those of the source

Nothing in these files is run.
"""
