"""Writing a snapshot's rows, under the guards that its command had."""

from collections.abc import Mapping

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.tables.addresses import Address, Destinations
from rsrepair_sql.tables.places.base import Context, Footprint, Place
from rsrepair_sql.tables.table import Rows
from rsrepair_sql.tables.writer import Writer


def write_later(
    engine: Engine,
    outputs: Mapping[str, Rows],
    wanted: Destinations,
    source: Footprint,
    has_database: bool,
) -> list[str]:
    """Write a result after its source was closed, with the usual guards. Return any warnings."""
    if wanted.write_source_database and not has_database:
        raise RepairError(
            "This result holds no database open. For a table, name its file or URL too, as in"
            ' write("clean.duckdb", output_table="clean").'
        )
    context = Context(engine=engine, options=Options(), wanted=wanted, has_database=has_database)
    # All that is left of the source is its footprint.
    closed = Place(Address(), context)
    closed.footprint = source
    with context.cleanup:
        writer = Writer(closed)
        writer.prepare(outputs["kept"].table)
        writer.write(outputs, progress=lambda message: None)
    return writer.warnings
