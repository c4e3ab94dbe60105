"""What `repair` and `mend` return: the report, and a snapshot of the verified rows."""

from collections.abc import Mapping
from typing import Any, Generic

from rsrepair_sql.arrays import Bools
from rsrepair_sql.commands.delivering import AnyReport, log_warnings
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import PathLike, WriteOptions
from rsrepair_sql.redacting import hiding_secrets
from rsrepair_sql.report.mend import MendReport
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.places.snapshot import Snapshot


class _Result(Generic[AnyReport]):
    def __init__(self, report: AnyReport, snapshot: Snapshot | None) -> None:
        self._report, self._snapshot = report, snapshot

    @property
    def report(self) -> AnyReport:
        """The figures."""
        return self._report

    def _write(self, options: WriteOptions) -> None:
        """Write the held rows to the destinations in `options`, and log any warnings."""
        with hiding_secrets(vars(options).values()):
            for name in ("overwrite", "append"):
                if isinstance(value := getattr(options, name), str):
                    raise RepairError(f"{name} cannot be {value!r}. Give True or False.")
            wanted = Destinations.of(options)
            if not wanted.addresses:
                raise RepairError('write() needs a destination, such as write("clean.parquet").')
            log_warnings(self._rows().write(wanted))

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return self._report.to_dict()

    def _rows(self) -> Snapshot:
        """The held rows, or an error if the call was told not to keep them."""
        if self._snapshot is None:
            raise RepairError("This result holds no rows. Call again without keep_rows=False.")
        return self._snapshot

    def _frame(self, role: str) -> Any:
        """Rows of the source, unless a relation would hold other cells than it has."""
        table = self._rows().outputs[role].table
        if table.origin.is_frame:
            table.refuse_rounded(table.rounded)
        return self._rows().frames[role]

    def _as_source(self) -> Snapshot:
        return self._rows()

    def __repr__(self) -> str:
        return repr(self._report)

    def _repr_html_(self) -> str:
        return self._report._repr_html_()


class RepairResult(_Result[RepairReport]):
    """A verified repair. Its rows are a snapshot: later changes to the source do not reach them."""

    def __init__(
        self,
        report: RepairReport,
        mask: Bools | None,
        snapshot: Snapshot | None,
        tables: "Mapping[str, RepairResult] | None" = None,
        flag: str | None = None,
    ) -> None:
        super().__init__(report, snapshot)
        # With --flag, `kept` has all rows, and this column tells which stay.
        self._flag = flag
        self._mask, self._tables = mask, dict(tables or {})

    @property
    def tables(self) -> "dict[str, RepairResult]":
        """After a repair of several tables: each one's own result, by its name."""
        return dict(self._tables)

    def _rows(self) -> Snapshot:
        self._refuse_several()
        return super()._rows()

    def _refuse_several(self) -> None:
        if self._tables:
            raise RepairError(
                "This result has several tables. Take one, as in"
                f" result.tables[{next(iter(self._tables))!r}]. To write all or none, give repair()"
                " the destination."
            )

    def _frame(self, role: str) -> Any:
        """The rows of this role as a frame, or for several tables a dict of frames by name."""
        if self._tables:
            return {name: own._frame(role) for name, own in self._tables.items()}
        return super()._frame(role)

    @property
    def kept(self) -> Any:
        """The kept rows, as a DuckDB relation or a Spark DataFrame. For several tables, a dict."""
        return self._frame("kept")

    @property
    def removed(self) -> Any:
        """The removed rows, with the column `_rsrepair_reason`."""
        return self._frame("removed")

    @property
    def mask(self) -> Bools:
        """For each row of the source, in order, whether it is kept: `df[result.mask]`."""
        self._refuse_several()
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
        append: bool = False,
    ) -> None:
        """Write the rows, as the same arguments of `repair` would."""
        self._write(
            WriteOptions(
                output=output,
                output_table=output_table,
                removed=removed,
                removed_table=removed_table,
                overwrite=overwrite,
                append=append,
            )
        )


class MendResult(_Result[MendReport]):
    """Verified edits, as a snapshot. Every function takes it as a source."""

    @property
    def mended(self) -> Any:
        """All rows with their edits, as a DuckDB relation or a Spark DataFrame."""
        return self._frame("kept")

    @property
    def changes(self) -> Any:
        """A line for each edited cell."""
        return self._rows().frames["changes"]

    @property
    def proposals(self) -> Any:
        """A line for each edit that is likely but not made. `mend(result, apply=...)` takes any."""
        return self._rows().frames["proposals"]

    def write(
        self,
        output: PathLike | None = None,
        *,
        output_table: str | None = None,
        changes: PathLike | None = None,
        changes_table: str | None = None,
        proposals: PathLike | None = None,
        overwrite: bool = False,
        append: bool = False,
    ) -> None:
        """Write the rows, as the same arguments of `mend` would."""
        self._write(
            WriteOptions(
                output=output,
                output_table=output_table,
                changes=changes,
                changes_table=changes_table,
                proposals=proposals,
                backup_role="changes",
                overwrite=overwrite,
                append=append,
            )
        )
