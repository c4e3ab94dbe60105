"""A command's outputs, held apart from the source and from any catalog."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.table import Rows


class Snapshot(ABC):
    """Each engine has its own, in tables/snapshots/. It can be written, and be the next source."""

    # By role, as `Writer.write` takes them, and the same as relations or DataFrames.
    outputs: Mapping[str, Rows]
    frames: Mapping[str, Any]
    # The connection or session that reads the frames.
    connection: Any
    # What the rows were read from, which no later write may replace.
    source: Footprint

    @abstractmethod
    def write(self, wanted: Destinations) -> list[str]:
        """Write the rows, and return any warnings."""
