"""From a plan to its report.

whole_repair.py    the report of `repair`, from all that follows
repair_report.py   the figures of any plan, also for `cost` and `compare`
flow.py            the rows and groups that are left after each rule
ineligible.py      the rows that --eligible left out, as removed rows
keys/              how the contested keys were decided
table_concerns.py  what to object to in the repair as a whole
lost_groups.py     the preserved groups that have no row left
removed_rows.py    the removed rows, with why each went
diagnostics/       what the repair does to the other columns
"""
