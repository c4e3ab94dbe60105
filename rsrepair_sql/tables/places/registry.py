"""The table of places. A new one is a folder with a subclass of Place, and a line here."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from rsrepair_sql.engines.base import Engine
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.addresses import Address, names_postgres, names_s3
from rsrepair_sql.tables.places.base import Context, Place
from rsrepair_sql.tables.places.delta.finding import is_delta
from rsrepair_sql.tables.places.duck_tables.place import DuckTable
from rsrepair_sql.tables.places.in_memory.place import DataFrame, DuckRelation, EarlierResult
from rsrepair_sql.tables.places.local_files.place import LocalFiles
from rsrepair_sql.tables.places.spark.driver_file import DriverFile
from rsrepair_sql.tables.places.spark.place import SparkFolder, SparkFrame, SparkTable


class Deferred(NamedTuple):
    """A place whose classes, named below this package, are loaded only when it is used."""

    source: str
    destination: str
    accepts: Callable[[Address, Context], bool]
    engine_type: type[Engine] = DuckEngine

    def __call__(self, address: Address, context: Context) -> Place:
        """Import the class for a source or for a destination only now, and make the place."""
        module, _, name = (self.source if address.is_source else self.destination).rpartition(".")
        kind: type[Place] = getattr(import_module(f"{__package__}.{module}"), name)
        return kind(address, context)


def _is_postgres(address: Address, context: Context) -> bool:
    """A table that is named alone goes to the source's database."""
    return names_postgres(context.source_location if address.location is None else address.location)


def _is_s3(address: Address, context: Context) -> bool:
    return names_s3(address.location)


# The first that runs on the engine and accepts an address gets it.
PLACES: tuple[type[Place] | Deferred, ...] = (
    EarlierResult,
    DuckRelation,
    DataFrame,
    Deferred(
        "postgres.source.PostgresSource", "postgres.destination.PostgresDestination", _is_postgres
    ),
    Deferred("delta.source.DeltaSource", "delta.destination.DeltaDestination", is_delta),
    Deferred("s3.place.S3Source", "s3.place.S3Destination", _is_s3),
    DuckTable,
    LocalFiles,
    SparkFrame,
    DriverFile,
    SparkTable,
    SparkFolder,
)


def place_at(address: Address, context: Context) -> Place:
    """Open the first kind of place in `PLACES` that runs on this engine and accepts the address."""
    for kind in PLACES:
        if isinstance(context.engine, kind.engine_type) and kind.accepts(address, context):
            return kind(address, context)
    raise RepairError(
        f"A {type(address.location).__name__} is no source. Pass a path, a table name with"
        " connection=, a relation, a DataFrame or an Arrow table."
    )
