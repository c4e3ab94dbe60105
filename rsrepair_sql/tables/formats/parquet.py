"""Reading Parquet files in place, and copying their rows without touching their types."""

import glob
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.duck import DuckEngine, identifier, literal
from rsrepair_sql.engines.templates import cell_names
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.base import Format, Reading, Writing
from rsrepair_sql.tables.formats.export import Exporter, cast_cells
from rsrepair_sql.tables.holding import described
from rsrepair_sql.tables.table import Origin, Table, distinct_names

_LOSSY = re.compile(r"\b(?:U?HUGEINT|BIGNUM|INTERVAL|TIME WITH TIME ZONE|BIT)\b")


@dataclass(kw_only=True)
class _Files(Origin):
    # Each file's size and time of change when it was first read.
    stamps: dict[Path, tuple[int, int]]
    partitions: dict[str, list[Any]]
    scan: str | None
    # Columns that are declared never to be missing.
    required: frozenset[int] = frozenset()
    # DuckDB would not write this schema back as it is.
    needs_arrow: bool = False

    def copies_into(self, format_name: str) -> bool:
        return self.needs_arrow and format_name == FORMAT.name

    def check_unchanged(self) -> None:
        for path, stamp in self.stamps.items():
            if not path.exists() or _stamp_of(path) != stamp:
                raise RepairError(f"{path} has changed since it was read. Run the repair again.")


def _stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _declared(table: Table, index: int, cell: str) -> str:
    """DuckDB declares a column required if it sees no missing value. TRY hides that from it."""
    required = isinstance(table.origin, _Files) and index in table.origin.required
    return cell if required else f"TRY({cell})"


def scan_of(files: Sequence[Path]) -> str:
    paths = ", ".join(literal(glob.escape(str(file.resolve()))) for file in files)
    # Without can_have_nan, filters trust statistics that leave NaN out.
    return (
        f"read_parquet([{paths}], hive_partitioning = false, can_have_nan = true,"
        f" union_by_name = {len(files) > 1})"
    )


def _read(reading: Reading) -> Table:
    engine, partitions = reading.engine, reading.partitions
    files = [file.content for file in reading.files]
    stamps = {file: _stamp_of(file) for file in files}
    footers = [_footer(engine, file) for file in files]
    schemas = [schema for schema, _ in footers]
    uniform = schemas[0] is not None and all(schema == schemas[0] for schema in schemas)
    names = engine.relation(f"FROM {scan_of(files)}").columns
    if uniform and len(schemas[0].names) == len(names):
        names = schemas[0].names
    real = {name.lower() for name in names}
    extra = {key: _typed(values) for key, values in partitions.items() if key.lower() not in real}
    table = described(engine, _view(engine, files, len(names), footers, extra), [*names, *extra])
    table.origin = origin = _Files(
        stamps=stamps, partitions=extra, scan=None if extra else scan_of(files)
    )
    wide = {f.name for schema in schemas for f in schema or () if "decimal256" in str(f.type)}
    table.rounded = frozenset(
        index for index, name in enumerate(names) if name in wide and "DOUBLE" in table.types[index]
    )
    if uniform:
        origin.required = frozenset(n for n, field in enumerate(schemas[0]) if not field.nullable)
        origin.needs_arrow = not _duckdb_keeps(engine, table, schemas[0])
    elif len(files) > 1:
        table.warnings.append("The files' schemas differ, so their columns were merged by name.")
    return table


def _footer(engine: DuckEngine, file: Path) -> tuple[Any, int]:
    """The Arrow schema, or None where Arrow does not know a type, and the number of rows."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(file) as parquet:
            return parquet.schema_arrow, parquet.metadata.num_rows
    except (pa.ArrowException, OSError):
        pass
    try:
        return None, engine.run(f"SELECT count(*) FROM {scan_of([file])}")[0][0]
    except RepairError:
        raise RepairError(f"{file} is not a valid Parquet file. Check that it is whole.") from None


def _typed(values: list[str | None]) -> list[Any]:
    whole = all(value is None or re.fullmatch(r"0|-?[1-9][0-9]{0,17}", value) for value in values)
    return [value and int(value) for value in values] if whole else list(values)


def _view(
    engine: DuckEngine,
    files: Sequence[Path],
    width: int,
    footers: list[tuple[Any, int]],
    extra: dict[str, list[Any]],
) -> Any:
    def by_file(values: Sequence[Any]) -> str:
        listed = ", ".join("NULL" if value is None else literal(value) for value in values)
        kind = "VARCHAR" if any(isinstance(value, str) for value in values) else "BIGINT"
        return f"CAST([{listed}] AS {kind}[])[CAST(file_index AS BIGINT) + 1]"

    cells = cell_names(width + len(extra))
    added = [
        f"{by_file(v)} AS {cell}" for v, cell in zip(extra.values(), cells[width:], strict=True)
    ]
    starts = [0, *accumulate(rows for _, rows in footers[:-1])]
    position = "file_row_number" + (f" + {by_file(starts)}" if len(files) > 1 else "")
    items = ", ".join([*cells[:width], *added, f"{position} AS row_id"])
    scan = f"{scan_of(files)} AS given({', '.join(cells[:width])})"
    return engine.define("VIEW", "rows", f"SELECT {items} FROM {scan}")


def _duckdb_keeps(engine: DuckEngine, table: Table, schema: Any) -> bool:
    """Whether DuckDB, which is faster, writes this schema back just as it is."""
    import pyarrow.parquet as pq

    if schema.metadata or distinct_names(schema.names) != schema.names:
        return False
    any_required = not all(field.nullable for field in schema)
    probe = engine.scratch / engine.new_name("probe")
    items = (
        f"{_declared(table, n, f'c{n}')} AS {identifier(name)}"
        for n, name in enumerate(schema.names)
    )
    query = f"SELECT {', '.join(items)} FROM {table.rows} LIMIT {int(any_required)}"
    engine.run(f"COPY ({query}) TO {literal(probe)} (FORMAT parquet)")
    return bool(pq.read_schema(probe) == schema)


def _write(writing: Writing) -> int:
    rows, exporter, table = writing.rows, writing.exporter, writing.rows.table
    if isinstance(table.origin, _Files) and table.origin.needs_arrow and rows.mask is not None:
        return _copy(writing, table.origin, rows.mask)
    cells = cast_cells(rows, _casts(exporter, table))
    query = exporter.named(rows, [_declared(table, n, cell) for n, cell in enumerate(cells)])
    return exporter.copy(query, writing.out, "FORMAT parquet")


def _casts(exporter: Exporter, table: Table) -> dict[int, str]:
    casts = dict(exporter.text_types(table))
    for index, (name, kind) in enumerate(zip(table.names, table.types, strict=True)):
        # Parquet's own intervals are all that a Parquet source can hold.
        if _LOSSY.search(kind) and not (
            isinstance(table.origin, _Files) or kind.startswith("ENUM")
        ):
            casts[index] = "VARCHAR"
            exporter.warn(f"Parquet cannot hold all of {kind}, so {name!r} was written as text.")
        elif re.search(r"\b(ENUM|UNION)\(|\[\d+\]|TIMESTAMP_S\b", kind):
            exporter.warn(
                f"Parquet has no {kind.split('(')[0]}: {name!r} keeps its values in the nearest"
                " type."
            )
    return casts


def _copy(writing: Writing, origin: _Files, mask: Bools) -> int:
    import pyarrow as pa
    import pyarrow.parquet as pq

    origin.check_unchanged()
    rows, files = writing.rows, list(origin.stamps)
    constants = {name: pa.array(values) for name, values in origin.partitions.items()}
    added = writing.exporter.added_columns(rows)
    schema = pq.read_schema(files[0])
    for name, values in [*constants.items(), *zip(rows.added_names, added, strict=True)]:
        schema = schema.append(pa.field(name, values.type))
    read = written = 0
    with pq.ParquetWriter(writing.out, schema) as writer:
        for index, file in enumerate(files):
            with pq.ParquetFile(file) as parquet:
                for batch in parquet.iter_batches(batch_size=250_000):
                    chosen = mask[read : read + len(batch)]
                    count = int(chosen.sum())
                    arrays = [_filter(column, chosen) for column in batch.columns]
                    arrays += [pa.repeat(values[index], count) for values in constants.values()]
                    arrays += [values.slice(written, count) for values in added]
                    writer.write_table(pa.Table.from_arrays(arrays, schema=schema))
                    read, written = read + len(batch), written + count
    return int(pq.read_metadata(writing.out).num_rows)


def _filter(column: Any, chosen: Bools) -> Any:
    import pyarrow as pa

    try:
        return column.filter(chosen)
    except pa.ArrowNotImplementedError:  # view types have no filter kernel
        return pa.array(
            [cell for cell, keep in zip(column.to_pylist(), chosen, strict=True) if keep],
            column.type,
        )


FORMAT = Format(
    name="parquet",
    suffixes=(".parquet", ".pq"),
    signature=rb"PAR1[\x00-\x1f]",
    read=_read,
    write=_write,
)
