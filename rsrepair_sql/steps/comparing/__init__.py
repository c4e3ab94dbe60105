"""One comparison of a table before and after. It gives figures, and no words.

differences.py   the two tables in SQL: after a repair, after a mend, or any two
comparison.py    the scans, which values.py, numbers.py, totals.py and gone.py serve
balance.py       from its figures, the standardised differences
hardest_hit.py   from its figures, the groups that lose more than chance explains
groups.py        the rows of the user's own groups, at each step of a flow
"""
