"""CSV and TSV: read as text with the dialect pinned, and written in the source's layout.

Every cell is VARCHAR from the reader to the writer, so no type can change it. That the reader split
the file rightly is checked by counting its separators, or else by Python's own CSV reader.
"""

from rsrepair_sql.tables.formats.base import Format
from rsrepair_sql.tables.formats.delimited.reading import read
from rsrepair_sql.tables.formats.delimited.writing import write

FORMAT = Format(
    name="csv",
    suffixes=(".csv", ".tsv", ".tab", ".txt", ".psv"),
    options=("delimiter", "encoding", "skip", "header", "quotes", "pad_rows"),
    compressible=True,
    read=read,
    write=write,
)
