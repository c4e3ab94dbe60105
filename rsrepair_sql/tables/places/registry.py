"""The table of places. A new one is a folder with a subclass of Place, and a line here."""

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.duck_tables.place import DuckTable
from rsrepair_sql.tables.places.in_memory.place import DataFrame, DuckRelation, EarlierResult
from rsrepair_sql.tables.places.local_files.place import LocalFiles
from rsrepair_sql.tables.places.spark.driver_file import DriverFile
from rsrepair_sql.tables.places.spark.place import SparkFolder, SparkFrame, SparkTable

# The first that runs on the engine and accepts an address gets it.
PLACES: tuple[type[Place], ...] = (
    EarlierResult,
    DuckRelation,
    DataFrame,
    DuckTable,
    LocalFiles,
    SparkFrame,
    DriverFile,
    SparkTable,
    SparkFolder,
)


def place_at(address: Address, context: Context) -> Place:
    for kind in PLACES:
        if isinstance(context.engine, kind.engine_type) and kind.accepts(address, context):
            return kind(address, context)
    raise RepairError(
        f"A {type(address.location).__name__} is no source. Pass a path, a table name with"
        " connection=, a relation, a DataFrame or an Arrow table."
    )
