"""The SQL that the formats' writers share, to get rows out without changing a cell."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sqlglot import exp

from rsrepair_sql.engines.duck import DuckEngine, identifier, literal
from rsrepair_sql.engines.templates import select
from rsrepair_sql.tables.table import Origin, Rows, Table, distinct_names

_TEXT_TYPES = ("BIGINT", "DOUBLE", "DATE", "TIMESTAMP", "BOOLEAN")
# As numbers these would equal another spelling, and so merge two keys.
_ODD_NUMBERS = "('-0.0', 'nan', '-nan', 'inf', '-inf', 'infinity', '-infinity')"
_UNSAID_IN_SHEETS = {"DOUBLE": ".0", "TIMESTAMP": " 00:00:00"}


def cast_cells(rows: Rows, casts: Mapping[int, str]) -> list[str]:
    """SQL for each cell of a row, with a cast where `casts` has a type for its position."""
    cells = enumerate(rows.cells)
    return [f"CAST({cell} AS {casts[index]})" if index in casts else cell for index, cell in cells]


def _comes_back(cell: str, kind: str, origin: Origin) -> str:
    """SQL for whether a text cell is spelt the same after a cast to `kind` and back."""
    back = f"CAST(TRY_CAST({cell} AS {kind}) AS VARCHAR)"
    ending = _UNSAID_IN_SHEETS.get(kind, "") if origin.has_sheet_types else ""
    if ending:
        return f"coalesce({back} IN ({cell}, {cell} || '{ending}'), false)"
    return f"{back} IS NOT DISTINCT FROM {cell}"


class Exporter:
    def __init__(self, engine: DuckEngine, warnings: list[str] | None = None) -> None:
        self.engine = engine
        self.warnings = [] if warnings is None else warnings
        self._text_types: dict[int, dict[int, str]] = {}

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def select(self, rows: Rows, items: Sequence[str]) -> str:
        """The text of a SELECT of these SQL expressions from the rows."""
        source = self.engine.render(select(rows.relation, exp.Star()))
        return f"SELECT {', '.join(items)} FROM ({source})"

    def named(self, rows: Rows, cells: Sequence[str]) -> str:
        """A query for these cells under the columns' own names, as far as SQL allows those."""
        unique = distinct_names(rows.names)
        pairs = zip(rows.names, unique, strict=True)
        if changed := [f"{old!r} to {new!r}" for old, new in pairs if old != new]:
            self.warn(f"This output needs distinct column names: renamed {', '.join(changed)}.")
        items = [f"{cell} AS {identifier(name)}" for cell, name in zip(cells, unique, strict=True)]
        return self.select(rows, items)

    def added_values(self, rows: Rows) -> list[tuple[Any, ...]]:
        """For a writer that copies from the source: each row's values in the added columns."""
        return self.engine.run(self.select(rows, rows.added)) if rows.added else [()] * rows.count

    def added_columns(self, rows: Rows) -> list[Any]:
        """The same as Arrow arrays."""
        return list(self.engine.arrow(self.select(rows, rows.added)).columns) if rows.added else []

    def copy(self, query: str, out: Path, settings: str) -> int:
        """Write the query's rows to a file with DuckDB's COPY, and return how many there are."""
        return int(self.engine.run(f"COPY ({query}) TO {literal(out)} ({settings})")[0][0])

    def text_types(self, table: Table) -> dict[int, str]:
        """A type for each column of text whose every cell comes back from that type unchanged."""
        if id(table) not in self._text_types:
            self._text_types[id(table)] = self._try_types(table)
        return self._text_types[id(table)]

    def _try_types(self, table: Table) -> dict[int, str]:
        """By column of text: a type in which every cell would come back as the same text."""
        if not (indices := sorted(table.untyped)):
            return {}
        trials = [(index, kind) for index in indices for kind in _TEXT_TYPES]
        # Most trials fail within the first rows, which spares them the full scan.
        whole = select(table.rows, exp.Star())
        for scan in map(self.engine.render, (whole.limit(1000), whole)):
            tests = ", ".join(
                f"bool_and({_comes_back(f'c{i}', kind, table.origin)}"
                f" AND c{i} NOT IN {_ODD_NUMBERS}) FILTER (c{i} IS NOT NULL)"
                for i, kind in trials
            )
            passed = self.engine.run(f"SELECT {tests or 1} FROM ({scan}) LIMIT 1")[0]
            proved = [trial for trial, ok in zip(trials, passed, strict=False) if ok]
            trials = [trial for trial, ok in zip(trials, passed, strict=False) if ok is not False]
        return dict(reversed(proved))
