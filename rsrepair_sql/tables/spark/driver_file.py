"""One local file that the driver writes, for rows that a person will read in a spreadsheet."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.spark import translated
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.destinations import Destination, Destinations
from rsrepair_sql.tables.files import plain_suffix
from rsrepair_sql.tables.formats.base import Writing
from rsrepair_sql.tables.formats.export import Exporter
from rsrepair_sql.tables.holding import read_frame
from rsrepair_sql.tables.staging import StagedFile, writing
from rsrepair_sql.tables.table import Rows


class DriverFile:
    """It is staged, published and discarded as a SparkPlace is."""

    def __init__(self, place: Destination, overwrite: bool, source: Any) -> None:
        sources = [Path(source)] if isinstance(source, str) else []
        Destinations(proposals=(place,), overwrite=overwrite).check_files(sources)
        self._place, self._overwrite, self._cleanup = place, overwrite, ExitStack()

    def stage(self, frame: Any) -> int:
        place = self._place
        assert place.path and place.format.write
        with translated():
            fetched = frame.limit(limits.APPLIED_EDITS + 1).toArrow()
        if len(fetched) > limits.APPLIED_EDITS:
            raise RepairError(
                f"{place} would have more than {limits.APPLIED_EDITS:,} lines, the limit for a file"
                " on the driver. End the name in .parquet."
            )
        engine = self._cleanup.enter_context(closing(DuckEngine(EngineOptions())))
        staged = StagedFile(place.path, self._overwrite, engine.scratch)
        self._staged = self._cleanup.enter_context(closing(staged))
        table = read_frame(engine, fetched)
        rows = Rows(table, table.rows, count=len(fetched), for_spreadsheet=True)
        suffix = plain_suffix(Path(place.path))
        with writing(place):
            request = Writing(exporter=Exporter(engine), rows=rows, out=staged.path, suffix=suffix)
            count = place.format.write(request)
        staged.seal()
        return count

    def publish(self) -> None:
        self._staged.publish()

    def discard(self) -> None:
        self._cleanup.close()
