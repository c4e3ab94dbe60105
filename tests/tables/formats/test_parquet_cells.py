"""Random Parquet tables of every type come back from a repair cell for cell."""

from decimal import Decimal

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs

KEY, VALUE = [1, 1, 1, 2, 2, 2], ["a", "b", "a", "c", "c", "d"]
KEPT, REMOVED = [0, 2, 3, 4], [1, 5]


def between(low, high):
    return st.sampled_from([low, low + 1, 0, high - 1, high]) | st.integers(low, high)


def signed(bits):
    return between(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def decimals(digits):
    return between(1 - 10**digits, 10**digits - 1).map(lambda n: Decimal(f"{n}e-2"))


def floats(bits):
    odd = [0.0, -0.0, float("nan"), float("inf")]
    return st.sampled_from(odd) | st.floats(width=bits)


OLD_DUCKDB = duckdb.__version__.startswith("1.")
# DuckDB 1 cannot print the earliest timestamps, and stops with an error.
INSTANTS = signed(63 if OLD_DUCKDB else 64)
TEXT = st.sampled_from(["", "\0", "\U0010ffff" * 80]) | st.text(max_size=4)
# Those that DuckDB writes.
ORDINARY = [
    (pa.bool_(), st.booleans()),
    *((getattr(pa, f"int{n}")(), signed(n)) for n in (8, 16, 32, 64)),
    *((getattr(pa, f"uint{n}")(), between(0, 2**n - 1)) for n in (8, 16, 32, 64)),
    *((getattr(pa, f"float{n}")(), floats(n)) for n in (32, 64)),
    (pa.decimal128(38, 2), decimals(38)),
    *((kind, TEXT) for kind in (pa.string(), pa.large_string())),
    (pa.binary(), st.binary(max_size=4)),
    (pa.date32(), signed(32)),
    (pa.timestamp("ms"), signed(53)),
    *((pa.timestamp(unit), INSTANTS) for unit in ("us", "ns")),
    (pa.timestamp("us", "Asia/Tokyo"), INSTANTS),
    *((pa.duration(unit), signed(64)) for unit in ("s", "ns")),
]
OTHERS = [
    (pa.float16(), floats(16).map(np.float16)),
    (pa.decimal128(5, 2), decimals(5)),
    (pa.decimal128(18, 2), decimals(18)),
    (pa.decimal256(76, 2), decimals(76)),
    (pa.binary(3), st.binary(min_size=3, max_size=3)),
    *((pa.timestamp(unit, "UTC"), INSTANTS) for unit in ("ms", "ns")),
    (pa.time32("ms"), between(0, 86_400 * 10**3 - 1)),
    (pa.time64("us"), between(0, 86_400 * 10**6 - 1)),
    (pa.time64("ns"), between(0, 86_400 * 10**9 - 1)),
]
# PyArrow builds these from Python values only at the top level.
FLAT_ONLY = [
    (pa.null(), st.none()),
    (pa.uuid(), st.binary(min_size=16, max_size=16)),
    (pa.json_(), st.sampled_from(['{"b": 1,  "a": 1.0}', "null"])),
    (pa.dictionary(pa.int32(), pa.string()), TEXT),
    *[(pa.string_view(), TEXT)] * (int(pa.__version__.split(".")[0]) >= 21),
]


def nestings(inner):
    kind, values = inner
    maybe = st.none() | values
    required = pa.field("x", kind, nullable=False)
    return st.sampled_from(
        [
            (pa.list_(kind), st.lists(maybe, max_size=2)),
            (pa.large_list(required), st.lists(values, max_size=2)),
            (pa.struct({"x": kind, "y.z": pa.int8()}), st.tuples(maybe, signed(8))),
            (pa.struct([required]), st.tuples(values)),
            (pa.map_(pa.string(), kind), st.dictionaries(TEXT, maybe, max_size=2)),
        ]
    )


def nested(leaves):
    once = st.sampled_from(leaves).flatmap(nestings)
    return once | once.flatmap(nestings) | once.flatmap(nestings).flatmap(nestings)


def bits(array):
    """Values in a form that tells NaN, -0.0 and nanoseconds apart, and has no range."""
    kind = array.type
    if pa.types.is_struct(kind):
        return [array.is_null().to_pylist(), *map(bits, array.flatten())]
    if pa.types.is_map(kind):
        return bits(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if pa.types.is_nested(kind):
        return [array.value_lengths().to_pylist(), bits(array.flatten())]
    if pa.types.is_floating(kind):
        return repr(array.cast(pa.float64()).to_pylist())
    if pa.types.is_temporal(kind):
        array = array.view(pa.type_for_alias(f"int{kind.bit_width}"))
    return array.to_pylist()


def cells(path, rows=None, **reading):
    table = pq.ParquetFile(path, **reading).read()
    rows = range(len(table)) if rows is None else rows
    return {
        name: [bits(column.chunk(0).slice(row, 1)) for row in rows]
        for name, column in zip(table.column_names, table.combine_chunks().columns, strict=True)
        if name != "_rsrepair_reason"
    }


def assert_comes_back(source, **reading):
    kept, removed = source.with_name("kept.parquet"), source.with_name("removed.parquet")
    rs.repair(source, fds="k -> v", output=kept, removed=removed)
    assert cells(kept, **reading) == cells(source, KEPT, **reading)
    assert cells(removed, **reading) == cells(source, REMOVED, **reading)
    before, after = pq.read_metadata(source), pq.read_metadata(kept)
    assert after.schema.equals(before.schema)
    assert after.metadata == before.metadata
    assert after.row_group(0).column(0).compression == before.row_group(0).column(0).compression
    assert pq.read_schema(removed).types[:-1] == pq.read_schema(source).types
    return after.created_by


def random_file(data, folder, types, *, nullable=True, **writing):
    fields, columns = [("k", pa.int64()), ("v", pa.string())], [KEY, VALUE]
    for index, (kind, values) in enumerate(types):
        fields.append(pa.field(f"x{index}", kind, nullable=nullable))
        drawn = st.lists(st.none() | values if nullable else values, min_size=6, max_size=6)
        columns.append(pa.array(data.draw(drawn), kind))
    pq.write_table(
        pa.table(columns, schema=pa.schema(fields)),
        folder / "source.parquet",
        compression=data.draw(st.sampled_from(["none", "snappy", "gzip", "brotli", "zstd", "lz4"])),
        data_page_version=data.draw(st.sampled_from(["1.0", "2.0"])),
        row_group_size=data.draw(st.sampled_from([6, 4])),
        use_dictionary=data.draw(st.booleans()),
        store_schema=data.draw(st.booleans()),
        **writing,
    )
    return folder / "source.parquet"


@examples(6)
@given(data=st.data(), nullable=st.booleans())
def test_ordinary_types(tmp_path_factory, data, nullable):
    source = random_file(data, tmp_path_factory.mktemp("flat"), ORDINARY, nullable=nullable)
    writer = assert_comes_back(source)
    assert writer.startswith("DuckDB") or not nullable or OLD_DUCKDB


@examples(8)
@given(data=st.data(), more=st.lists(nested(ORDINARY + OTHERS), min_size=4, max_size=8))
def test_every_type_at_any_depth(tmp_path_factory, data, more):
    source = random_file(
        data,
        tmp_path_factory.mktemp("nested"),
        ORDINARY + OTHERS + FLAT_ONLY + more,
        store_decimal_as_integer=data.draw(st.booleans()),
        use_compliant_nested_type=data.draw(st.booleans()),
    )
    assert_comes_back(source)


@pytest.mark.parametrize("unit", ["us", "ns"])
@examples(4)
@given(data=st.data())
def test_int96_at_any_depth(tmp_path_factory, unit, data):
    leaf = pa.timestamp(unit), signed(64)
    types = [leaf, *data.draw(st.lists(nested([leaf]), min_size=2, max_size=3))]
    folder = tmp_path_factory.mktemp("int96")
    source = random_file(data, folder, types, use_deprecated_int96_timestamps=True)
    assert_comes_back(source, coerce_int96_timestamp_unit=unit)


def test_zeros_keep_their_sign_in_a_dictionary(tmp_path):
    flat = pa.table({"k": [1] * 3000, "x": [0.0, -0.0, float("nan")] * 1000})
    for name, table in [("flat", flat), ("nested", flat.append_column("l", [[[1]] * len(flat)]))]:
        pq.write_table(table, tmp_path / f"{name}.parquet")
        rs.repair(tmp_path / f"{name}.parquet", fds="-> k", output=tmp_path / f"{name}.pq")
        assert cells(tmp_path / f"{name}.pq") == cells(tmp_path / f"{name}.parquet")
    rs.repair(flat, fds="-> k", output=tmp_path / "frame.pq")
    assert cells(tmp_path / "frame.pq") == cells(tmp_path / "flat.parquet")


DUCKDB_VALUES = [
    "to_months(n) + to_days(2000000000) + to_milliseconds(n)",
    "TIMETZ '23:59:59.999999+02'",
    "CAST(md5(n::VARCHAR) AS UUID)",
    "CAST(n AS DECIMAL(4, 1))",
    "CAST('a' AS ENUM('a'))",
    "CAST(CASE WHEN n % 2 = 0 THEN {'a': n}::VARIANT ELSE 'text'::VARIANT END AS VARIANT)",
    "CAST('POINT(1 ' || n || ')' AS GEOMETRY)",
]


@pytest.mark.parametrize("value", DUCKDB_VALUES)
def test_types_that_only_duckdb_writes(tmp_path, value):
    source = tmp_path / "source.parquet"
    rows = f"SELECT unnest({KEY}) AS k, unnest({VALUE}) AS v, unnest(range(6))::INT AS n"
    inside = "" if "VARIANT" in value else ", [{'x': x}, NULL] AS inside"
    try:
        duckdb.connect().execute(
            f"COPY (SELECT *, {value} AS x{inside} FROM ({rows})) TO '{source}' (COMPRESSION zstd)"
        )
    except (duckdb.CatalogException, duckdb.NotImplementedException):
        pytest.skip("this DuckDB lacks the type")
    assert_comes_back(source)
    as_text = "SELECT typeof(x), x::VARCHAR FROM '{}' WHERE n NOT IN (1, 5)"
    assert (
        duckdb.sql(as_text.format(tmp_path / "kept.parquet")).fetchall()
        == duckdb.sql(as_text.format(source)).fetchall()
    )
