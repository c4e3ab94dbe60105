"""The table of formats. A new one is a module with a Format, and a line here."""

from pathlib import PurePath

from rsrepair_sql.tables.files import plain_suffix
from rsrepair_sql.tables.formats import delimited, excel, json_records, parquet, read_only
from rsrepair_sql.tables.formats.base import Format

# What stdin and stdout are, and any file that nothing else claims.
FALLBACK = delimited.FORMAT
FORMATS = (
    delimited.FORMAT,
    parquet.FORMAT,
    json_records.FORMAT,
    excel.FORMAT,
    *read_only.FORMATS,
)


def format_named_by(path: PurePath) -> Format | None:
    suffix = plain_suffix(path)
    return next((one for one in FORMATS if suffix in one.suffixes + one.read_only_suffixes), None)
