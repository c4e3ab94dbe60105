"""The way of the data, from a table and its rules to verified rows. Each step runs queries of sql/.

    opening/       the table is read in a Workspace, and the rules are bound to its columns: a Job
    detecting/     SQL counts patterns, groups and conflicts: Findings
    partitioning/  rows that the rules treat alike become classes: a Partition
    solving/       an algorithm says how many rows of each class stay: a Plan
    selecting/     SQL draws those rows: a Selection
    verifying.py   SQL checks the drawn rows against the rules as they were given
    comparing/     figures on the table before and after: a Comparison
    explaining/    from the plan to the report

solution.py and repairing.py take those steps in turn for one table. units/ does so for --unit, and
relating/ for several tables.

`suggest` and `mend` open a job too, and then take their own steps: suggesting/ and mending/, which
share evidence/. docs/architecture.md follows five rows through all of the above.
"""
