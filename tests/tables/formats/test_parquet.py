"""Parquet: kept cells come out unchanged."""

from decimal import Decimal

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs

WHOLE = st.integers(-(2**31), 2**31 - 1)

TEXT = st.text(max_size=4)


def decimals(digits):
    return st.integers(1 - 10**digits, 10**digits - 1).map(lambda n: Decimal(f"{n}e-2"))


PARQUET_TYPES = [
    (pa.bool_(), st.booleans()),
    *(
        (getattr(pa, f"int{n}")(), st.integers(-(2 ** (n - 1)), 2 ** (n - 1) - 1))
        for n in (8, 16, 32, 64)
    ),
    *((getattr(pa, f"uint{n}")(), st.integers(0, 2**n - 1)) for n in (8, 16, 32, 64)),
    *((getattr(pa, f"float{n}")(), st.floats(width=n)) for n in (16, 32, 64)),
    (pa.decimal128(38, 2), decimals(38)),
    (pa.decimal128(5, 2), decimals(5)),
    (pa.decimal256(60, 2), decimals(60)),
    *(
        (kind, TEXT)
        for kind in (
            pa.string(),
            pa.large_string(),
            pa.string_view(),
            pa.dictionary(pa.int32(), pa.string()),
        )
    ),
    (pa.binary(), st.binary(max_size=4)),
    (pa.binary(3), st.binary(min_size=3, max_size=3)),
    (pa.uuid(), st.uuids().map(lambda value: value.bytes)),
    (pa.date32(), st.dates()),
    *(
        (pa.timestamp(unit, zone), WHOLE)
        for unit in ("ms", "us", "ns")
        for zone in (None, "Asia/Tokyo")
    ),
    *(
        (kind, st.integers(0, 10**7))
        for kind in (pa.time32("ms"), pa.time64("us"), pa.time64("ns"))
    ),
    *((pa.duration(unit), WHOLE) for unit in ("s", "ns")),
    (pa.list_(pa.int32()), st.lists(st.none() | WHOLE, max_size=2)),
    (
        pa.struct({"x": pa.int32(), "y": pa.string()}),
        st.fixed_dictionaries({"x": WHOLE, "y": TEXT}),
    ),
    (pa.map_(pa.string(), pa.int32()), st.dictionaries(TEXT, WHOLE, max_size=2)),
    (pa.null(), st.none()),
]


def exactly(table):
    """Values in a form that tells NaN, -0.0 and nanoseconds apart."""
    return table.schema, [
        repr(
            column.cast(pa.string()).to_pylist()
            if pa.types.is_temporal(column.type)
            else column.to_pylist()
        )
        for column in table.columns
    ]


@examples(12)
@given(data=st.data(), store_schema=st.booleans())
def test_every_parquet_type_comes_out_as_it_went_in(tmp_path_factory, data, store_schema):
    folder = tmp_path_factory.mktemp("round")
    chosen = data.draw(
        st.just(PARQUET_TYPES) | st.lists(st.sampled_from(PARQUET_TYPES), min_size=1, max_size=2)
    )
    columns = {"k": [1, 1, 1], "v": ["a", "b", "a"]}
    for index, (kind, values) in enumerate(chosen):
        columns[f"x{index}"] = pa.array(
            data.draw(st.lists(values | st.none(), min_size=3, max_size=3)), kind
        )
    pq.write_table(pa.table(columns), folder / "a.parquet", store_schema=store_schema)
    rs.repair(
        folder / "a.parquet",
        fds="k -> v",
        output=folder / "b.parquet",
        removed=folder / "c.parquet",
    )
    given_rows = pq.read_table(folder / "a.parquet")
    assert exactly(pq.read_table(folder / "b.parquet")) == exactly(
        pa.concat_tables([given_rows[:1], given_rows[2:]])
    )
    assert exactly(pq.read_table(folder / "c.parquet").drop_columns("_rsrepair_reason")) == exactly(
        given_rows[1:2]
    )


def test_decimals_that_duckdb_would_round_are_refused_elsewhere(tmp_path):
    pq.write_table(
        pa.table({"k": [1], "big": pa.array([Decimal(10**50 + 1)], pa.decimal256(60))}),
        tmp_path / "a.parquet",
    )
    for options in ({"fds": "k -> big"}, {"fds": "k -> k", "output": tmp_path / "b.csv"}):
        with pytest.raises(rs.RepairError, match="more than 38 digits"):
            rs.repair(tmp_path / "a.parquet", **options)


def test_types_that_parquet_lacks_lose_no_digits(tmp_path):
    rows = duckdb.sql(
        f"SELECT 1 AS k, {2**100 + 1}::HUGEINT AS big, INTERVAL 1 MICROSECOND AS span,"
        " 'a'::ENUM('a') AS e"
    )
    report = rs.repair(rows, fds="k -> big", output=tmp_path / "a.parquet").report
    assert pq.read_table(tmp_path / "a.parquet").to_pylist() == [
        {"k": 1, "big": str(2**100 + 1), "span": "00:00:00.000001", "e": "a"}
    ]
    assert len(report.warnings) == 3
