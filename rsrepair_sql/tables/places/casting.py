"""Casting cells on DuckDB to the types of a table that exists, without changing a value.

A plain cast rounds 1.5 to 2, reads the code 02134 as 2134, and drops the time from a date.
"""

import re
from collections.abc import Sequence

from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.places.loading import Misfit
from rsrepair_sql.tables.table import Rows

_NUMBER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DOUBLE|FLOAT|DECIMAL\(.*\)")
# Together these tell apart two numbers of up to 38 digits.
_NUMBER_VIEWS = ("DOUBLE", "DECIMAL(38, 18)", "HUGEINT")


def find_misfit(
    exporter: Exporter, rows: Rows, names: Sequence[str], types: Sequence[str]
) -> Misfit | None:
    """`names` and `types` are those of the columns that take each of the rows' cells."""
    engine = exporter.engine
    given = map(str, engine.relation(exporter.select(rows, rows.cells)).types)
    searches = {
        index: f"min({cell}::VARCHAR) FILTER ({cell} IS NOT NULL AND {_changes(cell, old, new)})"
        for index, (cell, old, new) in enumerate(zip(rows.cells, given, types, strict=True))
        if new not in (old, "VARCHAR")
    }
    if not searches:
        return None
    (found,) = engine.run(exporter.select(rows, list(searches.values())))
    misfits = ((i, value) for i, value in zip(searches, found, strict=True) if value is not None)
    return next((Misfit.of(names[i], types[i], value) for i, value in misfits), None)


def _changes(cell: str, old: str, new: str) -> str:
    """SQL for whether a cast from `old` to `new` fails, or gives another value."""
    cast = f"TRY_CAST({cell} AS {new})"
    before, after = f"CAST({cell} AS VARCHAR)", f"CAST({cast} AS VARCHAR)"

    def differ_as(kind: str) -> str:
        return f"TRY_CAST({before} AS {kind}) IS DISTINCT FROM TRY_CAST({after} AS {kind})"

    if _NUMBER.fullmatch(new) and (old == "VARCHAR" or _NUMBER.fullmatch(old)):
        differs = " OR ".join(map(differ_as, _NUMBER_VIEWS))
        if new == "DOUBLE":  # the nearest one stands for a fraction, but not for an id
            differs = rf"regexp_full_match({before}, '[+-]?\d+') AND ({differs})"
        differs = rf"regexp_matches({before}, '^\s*[+-]?0\d') OR {differs}"
    elif old != "VARCHAR":
        differs = f"TRY_CAST({cast} AS {old}) IS DISTINCT FROM {cell}"
    elif new.startswith(("DATE", "TIMESTAMP")):
        is_finer = rf"regexp_matches({before}, ':\d\d\.\d{{6}}0*[1-9]')"
        differs = differ_as("TIMESTAMPTZ") + ("" if new == "TIMESTAMP_NS" else f" OR {is_finer}")
    else:
        differs = "false"
    return (
        f"CASE WHEN {cast} IS NULL THEN true WHEN {before} = {after} THEN false ELSE {differs} END"
    )
