"""Casting cells on DuckDB to the types of a table that exists, without changing a value.

A plain cast rounds 1.5 to 2, reads the code 02134 as 2134, and drops the time from a date.
"""

import re
from collections.abc import Sequence

from rsrepair_sql.engines.duck import literal
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.places import loading
from rsrepair_sql.tables.table import Rows

_NUMBER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|BIGNUM|DOUBLE|FLOAT|DECIMAL\(.*\)")
# Together these tell apart two numbers of up to 38 digits.
_NUMBER_VIEWS = ("DOUBLE", "DECIMAL(38, 18)", "HUGEINT")


def find_misfit(
    exporter: Exporter, rows: Rows, names: Sequence[str], types: Sequence[str], *, skip: int = 0
) -> loading.Misfit | None:
    """`names` and `types` are those of the columns that take each of the rows' cells.

    The first `skip` cells are known to fit.
    """
    engine = exporter.engine
    given = map(str, engine.relation(exporter.select(rows, rows.cells)).types)
    searches = {
        index: f"min({cell}::VARCHAR) FILTER ({cell} IS NOT NULL AND {_changes(cell, old, new)})"
        for index, (cell, old, new) in enumerate(zip(rows.cells, given, types, strict=True))
        if index >= skip and new not in (old, "VARCHAR")
    }
    if not searches:
        return None
    (found,) = engine.run(exporter.select(rows, list(searches.values())))
    misfits = ((i, value) for i, value in zip(searches, found, strict=True) if value is not None)
    return next((loading.Misfit.of(names[i], types[i], value) for i, value in misfits), None)


def _changes(cell: str, old: str, new: str) -> str:
    """SQL for whether a cast from `old` to `new` fails, or gives another value."""
    cast = f"TRY_CAST({cell} AS {new})"
    before, after = f"CAST({cell} AS VARCHAR)", f"CAST({cast} AS VARCHAR)"

    def differ_as(kind: str) -> str:
        """SQL for whether the cell before and after differs when both are read as `kind`."""
        return f"TRY_CAST({before} AS {kind}) IS DISTINCT FROM TRY_CAST({after} AS {kind})"

    def lacks(form: str) -> str:
        """SQL for whether the original text does not match this regular expression."""
        return f"NOT regexp_matches({before}, {literal(form)})"

    if _NUMBER.fullmatch(new) and (old == "VARCHAR" or _NUMBER.fullmatch(old)):
        differs = " OR ".join(map(differ_as, _NUMBER_VIEWS))
        if new == "DOUBLE":
            differs = f"({lacks(loading.SHORT_FRACTION)} OR '.' NOT IN {before}) AND ({differs})"
        differs = f"{lacks(loading.NUMBER)} OR {differs}"
    elif old != "VARCHAR":
        differs = f"TRY_CAST({cast} AS {old}) IS DISTINCT FROM {cell}"
    elif re.fullmatch(r"DATE|TIMESTAMP[\w ]*", new):
        differs = f"{lacks(loading.MOMENT)} OR {differ_as('TIMESTAMPTZ')}"
    elif new in ("TIME", "BOOLEAN", "UUID"):
        differs = lacks(loading.TIME) if new == "TIME" else "false"
    else:
        bare = (
            f"regexp_replace({one}, {literal(loading.LAYOUT)}, '', 'g')" for one in (before, after)
        )
        differs = " <> ".join(bare)
    return (
        f"CASE WHEN {cast} IS NULL THEN true WHEN {before} = {after} THEN false ELSE {differs} END"
    )
