"""--unit: shares count the values of a column, such as people, and not rows.

A unit stays if any of its rows does. So there are two tables. The rows have the rules, and their
classes are split by unit. The table of units has the shares, the weights and the proof, and is
repaired like any other table.

    table.py      the table of units, each with its commonest values
    conflicts.py  which units are sure to have a row, and the best rows for some units
    planner.py    the search for shares of units, where some are not sure
    repairing.py  both tables' repairs, and one report
    comparing.py  which groups of units lose most
"""
