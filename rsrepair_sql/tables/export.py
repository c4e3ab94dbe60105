"""Turning rows into a file of one format, without changing a cell."""

import csv
import io
import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.duck import DuckEngine, identifier, literal
from rsrepair_sql.engines.templates import Relation, cell_names, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.destinations import Destination
from rsrepair_sql.tables.files import plain_suffix
from rsrepair_sql.tables.table import Layout, Table, distinct_names

_TEXT_TYPES = ("BIGINT", "DOUBLE", "DATE", "TIMESTAMP", "BOOLEAN")
# As numbers these would equal another spelling, and so merge two keys.
_ODD_NUMBERS = "('-0.0', 'nan', '-nan', 'inf', '-inf', 'infinity', '-infinity')"
_LOSSY_IN_PARQUET = re.compile(r"\b(?:U?HUGEINT|BIGNUM|INTERVAL|TIME WITH TIME ZONE|BIT)\b")
_EXCEL_TYPES = re.compile(
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|DOUBLE|FLOAT|DECIMAL\([\d,"
    r" ]*\)|BOOLEAN|DATE|TIME|TIMESTAMP"
)


@dataclass(frozen=True)
class Rows:
    """Rows of a table to write: their cells in order, and for removed rows a `reason`."""

    relation: Relation
    count: int
    mask: Bools | None = None
    with_reason: bool = False

    def names(self, table: Table) -> list[str]:
        return [*table.names, table.reason_column()] if self.with_reason else table.names

    def check_written(self, place: object, written: int) -> None:
        if written != self.count:
            raise RepairError(
                f"{place} got {written:,} rows instead of {self.count:,}, so nothing was written."
                " If the source was changing, run again."
            )

    def cells(self, table: Table) -> list[str]:
        return cell_names(len(table.names)) + ["reason"] * self.with_reason


class Exporter:
    def __init__(self, engine: DuckEngine, table: Table) -> None:
        self._engine, self._table = engine, table
        self.warnings: list[str] = []

    def write(self, rows: Rows, place: Destination, out: Path) -> int:
        """Write the rows to `out` in the destination's format, and return how many."""
        table = self._table
        if (copier := table.copiers.get(place.format)) and rows.mask is not None:
            reasons = (
                [r for (r,) in self._engine.run(self._select(rows, ["reason"]))]
                if rows.with_reason
                else None
            )
            return copier(
                rows.mask, out, None if reasons is None else (table.reason_column(), reasons)
            )
        if place.format == "csv":
            return self._write_csv(rows, out, plain_suffix(Path(place.path or "")))
        if place.format == "excel":
            return self._write_excel(rows, out)
        if place.format == "parquet":
            return self._copy(
                self._named(rows, self._parquet_types(), parquet=True), out, "FORMAT parquet"
            )
        query = self._named(rows, {} if table.layout else self._text_types)
        return self._copy(query, out, f"FORMAT json, ARRAY {place.format == 'json'}")

    def table_query(self, rows: Rows) -> str:
        return self._named(rows, self._text_types)

    def plain_query(self, rows: Rows) -> str:
        return self._named(rows, {})

    def _select(self, rows: Rows, items: list[str]) -> str:
        return (
            f"SELECT {', '.join(items)} FROM"
            f" ({self._engine.render(select(rows.relation, exp.Star()))})"
        )

    def _named(self, rows: Rows, casts: dict[int, str], parquet: bool = False) -> str:
        names = rows.names(self._table)
        unique = distinct_names(names)
        if changed := [
            f"{old!r} to {new!r}" for old, new in zip(names, unique, strict=True) if old != new
        ]:
            self._warn(f"This output needs distinct column names: renamed {', '.join(changed)}.")
        cells = self._cast(rows, casts)
        if parquet:
            cells = [self._table.parquet_cell(index, cell) for index, cell in enumerate(cells)]
        return self._select(
            rows, [f"{c} AS {identifier(n)}" for c, n in zip(cells, unique, strict=True)]
        )

    def _cast(self, rows: Rows, casts: dict[int, str]) -> list[str]:
        cells = enumerate(rows.cells(self._table))
        return [
            f"CAST({cell} AS {casts[index]})" if index in casts else cell for index, cell in cells
        ]

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    @cached_property
    def _text_types(self) -> dict[int, str]:
        """A type for each column of text whose every cell comes back from that type unchanged."""
        if not (indices := sorted(self._table.untyped)):
            return {}
        trials = [(index, kind) for index in indices for kind in _TEXT_TYPES]
        # Most trials fail within the first rows, which spares them the full scan.
        whole = select(self._table.rows, exp.Star())
        for scan in map(self._engine.render, (whole.limit(1000), whole)):
            tests = ", ".join(
                f"bool_and(CAST(TRY_CAST(c{i} AS {kind}) AS VARCHAR) IS NOT DISTINCT FROM c{i}"
                f" AND c{i} NOT IN {_ODD_NUMBERS}) FILTER (c{i} IS NOT NULL)"
                for i, kind in trials
            )
            passed = self._engine.run(f"SELECT {tests or 1} FROM ({scan}) LIMIT 1")[0]
            proved = [trial for trial, ok in zip(trials, passed, strict=False) if ok]
            trials = [trial for trial, ok in zip(trials, passed, strict=False) if ok is not False]
        return dict(reversed(proved))

    def _parquet_types(self) -> dict[int, str]:
        casts = dict(self._text_types)
        for index, (name, kind) in enumerate(
            zip(self._table.names, self._table.types, strict=True)
        ):
            # Parquet's own intervals are all that a Parquet source can hold.
            if _LOSSY_IN_PARQUET.search(kind) and not (
                self._table.from_parquet or kind.startswith("ENUM")
            ):
                casts[index] = "VARCHAR"
                self._warn(f"Parquet cannot hold all of {kind}, so {name!r} was written as text.")
            elif re.search(r"\b(ENUM|UNION)\(|\[\d+\]|TIMESTAMP_S\b", kind):
                self._warn(
                    f"Parquet has no {kind.split('(')[0]}:"
                    f" {name!r} keeps its values in the nearest type."
                )
        return casts

    def _copy(self, query: str, out: Path, settings: str) -> int:
        return int(self._engine.run(f"COPY ({query}) TO {literal(out)} ({settings})")[0][0])

    def _write_csv(self, rows: Rows, out: Path, suffix: str) -> int:
        layout = self._table.layout or Layout()
        delimiter = {".tsv": "\t", ".tab": "\t", ".psv": "|"}.get(suffix, layout.delimiter)
        newline = layout.newline.encode("unicode_escape").decode()
        body = out.with_name("body")
        settings = f"FORMAT csv, HEADER false, DELIMITER {literal(delimiter)}, NEW_LINE '{newline}'"
        count = self._copy(self._select(rows, rows.cells(self._table)), body, settings)
        # DuckDB would rename empty and repeated names, so the header is written here.
        header = io.StringIO()
        csv.writer(header, delimiter=delimiter).writerow(rows.names(self._table))
        with out.open("wb") as file, body.open("rb") as data:
            file.write((header.getvalue()[:-2] + layout.newline).encode() if layout.header else b"")
            shutil.copyfileobj(data, file, 1 << 20)
        body.unlink()
        return count

    def _write_excel(self, rows: Rows, out: Path) -> int:
        from rsrepair_sql.tables.formats.excel import write_excel

        if rows.count > limits.EXCEL_ROWS:
            raise RepairError(
                f"A sheet holds {limits.EXCEL_ROWS:,} rows, not {rows.count:,}."
                " Write CSV or Parquet."
            )
        casts = {
            i: "VARCHAR"
            for i, kind in enumerate(self._table.types)
            if not _EXCEL_TYPES.fullmatch(kind)
        }
        casts |= {} if self._table.layout else self._text_types
        values = self._engine.run(self._select(rows, self._cast(rows, casts)))
        return write_excel(out, rows.names(self._table), values)
