"""Parquet, JSON, Excel and DuckDB files: kept cells come out unchanged."""

import datetime as dt
import json
import uuid
from decimal import Decimal

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import EXAMPLE, examples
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


def test_equality_is_that_of_group_by(tmp_path):
    nan = float("nan")
    table = pa.table(
        {
            "k": [nan, nan, nan, 0.0, -0.0, -0.0, 1.0, 1.0],
            "v": [nan, nan, 1.0, 1.0, 2.0, 2.0, 0.0, -0.0],
        }
    )
    pq.write_table(table, tmp_path / "a.parquet")
    assert rs.repair(tmp_path / "a.parquet", fds="k -> v").mask.tolist() == [1, 1, 0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    ("same", "alike", "other"),
    [
        ("[1, NULL]", "[1, NULL]", "[1, 2]"),
        ("{'a': NULL::INT}", "{'a': NULL::INT}", "NULL"),
        ("MAP {1: 2}", "MAP {1: 2}", "MAP {1: 3}"),
        ("1.10", "1.1", "1.11"),
        (
            "TIMESTAMPTZ '2020-01-01 12:00:00+00'",
            "TIMESTAMPTZ '2020-01-01 13:00:00+01'",
            "TIMESTAMPTZ '2020-01-01 12:00:00+01'",
        ),
        ("'Boston'", "'BOSTON'", "'Austin'"),
    ],
)
def test_odd_types_work_on_both_sides_and_in_shares(con, same, alike, other):
    kind = "TEXT COLLATE NOCASE" if "Boston" in same else con.sql(f"SELECT {same}").types[0]
    con.execute(
        f"CREATE TABLE t (k {kind}, v {kind}); INSERT INTO t VALUES ({same}, {other}), ({alike},"
        f" {same}), ({same}, {alike}), ({other}, {other})"
    )
    assert rs.repair("t", connection=con, fds="k -> v", preserve="k").mask.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "csv.gz", "parquet", "json", "jsonl", "xlsx", "duckdb"]
)
def test_odd_names_and_values_survive_every_format(tmp_path, suffix):
    names = [
        "rowid",
        "file_row_number",
        "group",
        "b.a",
        'a"b',
        "_rsrepair_reason",
        "row_id",
        "c1",
        "n",
    ]
    odd = ["'; DROP TABLE t;--", "<script>", "[bold]", "=1+1", 'q"', "#N/A", "back\\slash"]
    rows = [("k", "same", *odd), ("k", "other", *odd), ("k", "same", *odd)]
    table = pa.table(list(zip(*rows, strict=True)), names=names)
    rules = {
        "fds": 'rowid, group, b.a, "a""b", c1 -> file_row_number, n',
        "shares": "group:'''; DROP TABLE t;--'>=1",
    }
    rs.repair(table, fds="rowid -> rowid", output=tmp_path / f"a.{suffix}")
    result = rs.repair(
        tmp_path / f"a.{suffix}",
        **rules,
        output=tmp_path / f"b.{suffix}",
        removed=tmp_path / "c.csv",
    )
    assert result.removed.columns == [*names, "_rsrepair_reason_2"]
    again = rs.repair(tmp_path / f"b.{suffix}", **rules)
    assert (again.kept.columns, again.kept.fetchall()) == (names, rows[::2])


def test_json_records_come_back_untouched(tmp_path):
    lines = [
        '{"k": 1, "v": 1.10, "big": 123456789012345678901234567890}',
        '{"v":2,"k":1}',
        '{"k":1,"v":1.10,"x":{"a":[null]}}',
    ]
    (tmp_path / "a.json").write_text("[\n" + ",\n".join(lines) + "]")
    rs.repair(
        tmp_path / "a.json", fds="k -> v", output=tmp_path / "b.jsonl", removed=tmp_path / "c.json"
    )
    assert (tmp_path / "b.jsonl").read_text().splitlines() == lines[::2]
    assert json.loads((tmp_path / "c.json").read_text()) == [
        {"v": 2, "k": 1, "_rsrepair_reason": "k -> v"}
    ]


@pytest.mark.parametrize(
    "text",
    ['{"k": 1}\n{"k": ', '{"k": 1}\n[2]', '[{"k": 1},\n{"k": 2}', '{"k": 1}\n{"k": 1, "k": 2}'],
)
def test_faulty_json_is_refused_with_its_line(tmp_path, text):
    (tmp_path / "a.jsonl").write_text(text)
    with pytest.raises(rs.RepairError, match="line 2"):
        rs.check(tmp_path / "a.jsonl", fds="k -> k")


def test_excel_cells_come_back_as_the_sheet_held_them(tmp_path):
    rows = [
        ("k", "v", "mixed"),
        (1, 0.1234567890123, "007"),
        (1, 0.1234567890124, True),
        (1, 0.1234567890123, dt.datetime(2020, 1, 2)),
    ]
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in [("Report",), (), *rows]:
        sheet.append(row)
    sheet["B4"].number_format = "0.00%"
    book.save(tmp_path / "a.xlsx")
    rs.repair(tmp_path / "a.xlsx", fds="k -> v", output=tmp_path / "b.xlsx")
    written = openpyxl.load_workbook(tmp_path / "b.xlsx")["Data"]
    assert list(written.values) == [rows[0], rows[1], rows[3]]
    assert (type(written["A2"].value), written["B2"].number_format) == (int, "0.00%")
    with pytest.raises(rs.RepairError, match="Did you mean 'Data'"):
        rs.check(tmp_path / "a.xlsx", sheet="Dat", fds="k -> v")


def test_excel_output_has_no_formulas_and_loses_no_digits(tmp_path):
    key = uuid.UUID(int=7)
    rows = duckdb.sql(
        f"SELECT '=1+1' AS \"=k\", {2**60 + 1} AS big, 0.1::DOUBLE + 0.2 AS sum,"
        f" '{key}'::UUID AS id, 1.25 AS price"
    )
    rs.repair(rows, fds="big -> sum", output=tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert list(sheet.values)[1] == ("=1+1", str(2**60 + 1), 0.1 + 0.2, str(key), 1.25)
    assert sheet["A1"].data_type == sheet["A2"].data_type == "s"


def test_a_new_database_has_the_storage_version_of_duckdb_1_4(tmp_path):
    rs.repair(EXAMPLE, fds="zip -> city", output=tmp_path / "a.duckdb", removed_table="gone")
    with duckdb.connect(tmp_path / "a.duckdb", read_only=True) as con:
        assert con.sql(
            "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path IS NOT NULL"
        ).fetchall() == [("v1.4.0+",)]
        assert con.sql(
            "SELECT count(*), min(zip), typeof(min(age)), (SELECT count(*) FROM gone) FROM patients"
        ).fetchall() == [(159, "01101", "BIGINT", 41)]
    assert [path.name for path in tmp_path.iterdir()] == ["a.duckdb"]
