"""Reading a staged file back, where its edited cells did not pass through DuckDB."""

from pathlib import Path

from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import ReadOptions
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.base import Format, Reading
from rsrepair_sql.tables.table import Rows


def check_copied(
    engine: DuckEngine, rows: Rows, file_format: Format, staged: Path, *, name: str
) -> None:
    """Read the staged file back, and raise unless its checksums are those of the mended rows."""
    reading = Reading(
        engine=engine,
        files=[SourceFile(staged, staged)],
        partitions={},
        options=ReadOptions(),
        terms=(),
    )
    found, table = file_format.read(reading), rows.table
    written = dict(zip(found.names, found.cells(), strict=True))
    written_types = dict(zip(found.names, found.types, strict=True))
    # DuckDB cannot read a rounded column, and no rule can use one.
    compared = [
        (cell, column, kind)
        for index, (cell, column, kind) in enumerate(
            zip(table.cells(), table.names, table.types, strict=True)
        )
        if index not in table.rounded and table.names.count(column) == 1
    ]
    types = [kind if written_types.get(column) == kind else "" for _, column, kind in compared]
    meant = engine.checksums(rows.relation, [cell for cell, _, _ in compared], types)
    cells = [written.get(column, exp.null()) for _, column, _ in compared]
    if engine.checksums(found.rows, cells, types) != meant:
        raise RepairError(
            f"{name} did not read back as the mended rows, so nothing was written. Write another"
            f" format, and please report this."
        )
