"""What `repair` returns: the report, and a snapshot of the verified rows."""

import warnings
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.spark import SparkEngine
from rsrepair_sql.engines.templates import select, union_all
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike
from rsrepair_sql.report.model import RepairReport
from rsrepair_sql.steps.applying import Applied
from rsrepair_sql.steps.job import Job
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.duck.writer import open_writer
from rsrepair_sql.tables.export import Exporter, Rows
from rsrepair_sql.tables.spark.writer import spark_frame
from rsrepair_sql.tables.table import Table


@dataclass(frozen=True)
class Snapshot:
    """The kept and removed rows, held apart from the source and from any catalog."""

    frames: tuple[Any, Any]
    rows: tuple[Rows, Rows]
    table: Table
    connection: Any
    on_spark: bool
    source: Any
    paths: list[Path]
    has_database: bool

    @classmethod
    def take(cls, job: Job, applied: Applied) -> "Snapshot":
        engine, table, both = job.engine, job.table, (applied.kept, applied.removed)
        if isinstance(engine, SparkEngine):
            kept, removed = (engine.checkpoint(spark_frame(engine, table, rows)) for rows in both)
            return cls(
                (kept, removed), both, table, engine.session, True, job.source.given, [], True
            )
        assert isinstance(engine, DuckEngine)
        exporter = Exporter(engine, table)
        kept, removed = (engine.snapshot(exporter.plain_query(rows)) for rows in both)
        return cls(
            (kept, removed),
            both,
            table,
            engine.connection,
            False,
            None,
            job.source.paths,
            engine.borrowed,
        )

    def write(self, wanted: Destinations) -> list[str]:
        with ExitStack() as stack:
            engine = (SparkEngine if self.on_spark else DuckEngine)({"connection": self.connection})
            stack.enter_context(closing(engine))
            kept, removed = (
                replace(rows, relation=engine.expose(frame, rows.cells(self.table)))
                for rows, frame in zip(self.rows, self.frames, strict=True)
            )
            everything = union_all(
                [select(rows.relation, *self.table.cells()) for rows in (kept, removed)]
            )
            writer = open_writer(engine, wanted, self.source, self.paths, self.has_database)
            stack.enter_context(closing(writer))
            writer.prepare(replace(self.table, rows=everything, stamps={}))
            writer.write(kept, removed, lambda message: None)
            return writer.warnings


class RepairResult:
    """A verified repair. Its rows are a snapshot: later changes to the source do not reach them."""

    def __init__(self, report: RepairReport, mask: Bools | None, snapshot: Snapshot | None) -> None:
        self._report, self._mask, self._snapshot = report, mask, snapshot

    @property
    def report(self) -> RepairReport:
        """The figures of the repair."""
        return self._report

    @property
    def kept(self) -> Any:
        """The kept rows, as a DuckDB relation or a Spark DataFrame."""
        return self._rows().frames[0]

    @property
    def removed(self) -> Any:
        """The removed rows, with the column `_rsrepair_reason`."""
        return self._rows().frames[1]

    @property
    def mask(self) -> Bools:
        """For each row of the source, in order, whether it is kept: `df[result.mask]`."""
        if self._mask is None:
            raise RepairError("Rows have no order on Spark, so there is no mask. Use result.kept.")
        return self._mask.copy()

    def write(
        self,
        output: PathLike | None = None,
        *,
        output_table: str | None = None,
        removed: PathLike | None = None,
        removed_table: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the rows, as the same arguments of `repair` would."""
        wanted = Destinations.of(
            {
                "output": output,
                "output_table": output_table,
                "removed": removed,
                "removed_table": removed_table,
                "overwrite": overwrite,
            }
        )
        if not wanted.all:
            raise RepairError('write() needs a destination, such as write("clean.parquet").')
        for warning in self._rows().write(wanted):
            warnings.warn(warning, stacklevel=2)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self._report.to_dict()

    def _rows(self) -> Snapshot:
        if self._snapshot is None:
            raise RepairError("This result holds no rows. Call repair() without keep_rows=False.")
        return self._snapshot

    def __repr__(self) -> str:
        return repr(self._report)

    def _repr_html_(self) -> str:
        return self._report._repr_html_()
