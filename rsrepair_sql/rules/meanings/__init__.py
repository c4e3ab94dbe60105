"""What the cells of a text column mean: numbers, dates, times or words.

That is decided once for a column, from all its cells that are not missing, and one spelling must
fit them all. `1.200,50` and `9,5` are numbers with a decimal comma. `03/04/2024` is a date with its
month first if some other cell is `03/25/2024`, and if none tells, the column is ambiguous.

| module | job |
| --- | --- |
| spellings.py | The ways to write numbers and dates, and the SQL that reads each. |
| meaning.py | One column's meaning, and the refusals where it has none. |
| uses.py | Which cells of an expression get that meaning, and which stay text. |

`steps/detecting/cell_reader.py` finds a meaning from the cells.
"""
