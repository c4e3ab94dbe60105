"""The edits that a person decides on.

Out: proposals.py writes a line for each doubtful cell, and for each value that merges.py would
merge into another.

In: edit_file.py reads the reviewed lines, undoing what a spreadsheet did to them (spreadsheets.py).
locating.py finds their rows, and applying.py makes the edits.
"""
