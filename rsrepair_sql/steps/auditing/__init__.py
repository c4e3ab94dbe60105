"""The steps of `audit`, which compares a table with later stages of it.

    aligning.py   their columns are matched by name, and values by meaning
    ids.py        with --id, rows are followed from stage to stage
    counting.py   the rows and groups at each stage: the flow
    by_units.py   the same with --unit, on a table of units
    gates.py      whether the last stage holds the shares and --max-removed

steps/comparing/ then compares the first stage with the last.
"""
