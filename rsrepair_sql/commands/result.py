"""What `repair` returns: the report, and a snapshot of the verified rows."""

from typing import Any

from rsrepair_sql.arrays import Bools
from rsrepair_sql.commands.delivering import log_warnings
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike, WriteOptions
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.tables.base import Snapshot
from rsrepair_sql.tables.destinations import Destinations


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
        return self._rows().kept

    @property
    def removed(self) -> Any:
        """The removed rows, with the column `_rsrepair_reason`."""
        return self._rows().removed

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
            WriteOptions(
                output=output,
                output_table=output_table,
                removed=removed,
                removed_table=removed_table,
                overwrite=overwrite,
            )
        )
        if not wanted.all:
            raise RepairError('write() needs a destination, such as write("clean.parquet").')
        log_warnings(self._rows().write(wanted))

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
