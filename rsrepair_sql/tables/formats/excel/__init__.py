"""Workbooks: cells compare as their text, and are written back as the sheet held them.

python-calamine reads .xls, .xlsb and .ods, and checks each .xlsx that is read or written. Its XML
is handled here, because each library changes cells: calamine blanks errors and drops number
formats, XlsxWriter rounds to 16 digits, and openpyxl garbles the format's escapes.
"""

from rsrepair_sql.tables.formats.base import Format, deferred

ZIP_MARK = b"PK\x03\x04"
OLE_MARK = b"\xd0\xcf\x11\xe0"

FORMAT = Format(
    name="excel",
    suffixes=(".xlsx",),
    read_only_suffixes=(".xlsm", ".xlsb", ".xls", ".ods"),
    signature=ZIP_MARK + b"|" + OLE_MARK,
    options=("sheet", "skip", "header"),
    writer_extra=("python_calamine", "excel"),
    read=deferred(f"{__name__}.reading", "read"),
    write=deferred(f"{__name__}.writing", "write"),
)
