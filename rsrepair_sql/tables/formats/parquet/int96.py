"""INT96 timestamps, as Spark, Hive and Impala write them: a day, and nanoseconds within it.

No 64-bit timestamp has both their range and their precision, so the values choose the unit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.tables.formats.parquet.origin import Part
from rsrepair_sql.tables.formats.parquet.physical import physical_batches

_VALUE = np.dtype([("nanoseconds", "<i8"), ("day", "<i4")])
_JULIAN_1970 = 2_440_588
_NANOSECONDS_A_DAY = 86_400 * 10**9
# The whole days on either side of 1970 that 64 bits can count.
_DAYS_IN_NANOSECONDS = 2**63 // _NANOSECONDS_A_DAY - 1
_DAYS_IN_MICROSECONDS = 1000 * _DAYS_IN_NANOSECONDS


@dataclass(kw_only=True)
class Int96Survey:
    as_nanoseconds: bool = False
    # Columns whose nanoseconds DuckDB drops, and those with a value that it cannot read at all.
    cut: set[str] = field(default_factory=set)
    out_of_range: set[str] = field(default_factory=set)


def survey_int96(engine: DuckEngine, parts: Sequence[Part]) -> Int96Survey:
    """Find how the legacy INT96 timestamps can be read, and which would lose digits or range."""
    fine, far, out_of_range = set(), set(), set()
    for name, values in _int96_values(parts):
        nanoseconds, first, last = values["nanoseconds"], values["day"].min(), values["day"].max()
        if (nanoseconds % 1000).any():
            fine.add(name)
        if max(_JULIAN_1970 - int(first), int(last) - _JULIAN_1970) > _DAYS_IN_NANOSECONDS:
            far.add(name)
        if first < 0 or last > _JULIAN_1970 + _DAYS_IN_MICROSECONDS:
            out_of_range.add(name)
    fine -= out_of_range
    if fine and far <= out_of_range and _can_read_nanoseconds(engine):
        return Int96Survey(as_nanoseconds=True, out_of_range=out_of_range)
    return Int96Survey(cut=fine, out_of_range=out_of_range)


def _can_read_nanoseconds(engine: DuckEngine) -> bool:
    return bool(
        engine.run(
            "SELECT 1 FROM duckdb_functions()"
            " WHERE function_name = 'read_parquet' AND list_contains(parameters, 'int96_as')"
        )
    )


def _int96_values(parts: Sequence[Part]) -> Iterator[tuple[str, Any]]:
    """Yield, batch by batch, the raw INT96 timestamps that are not null, with their column."""
    for part in parts:
        columns = part.outline.columns
        for index, column in enumerate(columns):
            wanted = [leaf.physical == "INT96" for leaf in column.leaves()]
            for batch in physical_batches(part.path, column=index) if any(wanted) else ():
                for is_int96, leaf in zip(wanted, _leaf_arrays(batch.column(0)), strict=True):
                    if is_int96 and len(present := leaf.drop_null()):
                        data, start = present.buffers()[1], present.offset * _VALUE.itemsize
                        yield column.name, np.frombuffer(data, _VALUE, len(present), start)


def _leaf_arrays(array: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_struct(array.type):
        return [leaf for child in array.flatten() for leaf in _leaf_arrays(child)]
    return _leaf_arrays(array.flatten()) if pa.types.is_list(array.type) else [array]
