"""Every column type of pandas, Polars and Arrow comes back unchanged, or is refused by name."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import examples
from hypothesis import assume, given
from hypothesis import strategies as st

import rsrepair_sql as rs

NOON, EAST = dt.datetime(2020, 1, 1, 12), dt.timezone(dt.timedelta(hours=2))
SMALL, TEXT = st.integers(-100, 100), st.text(st.characters(codec="utf-8"), max_size=4)
LARGE, FLOATS = st.integers(-(2**62), 2**62), st.floats(allow_nan=False, width=16)
UNITS = ("s", "ms", "us", "ns")
DECIMALS = st.decimals(-999, 999, places=2)
# Each Arrow type, with values for it.
ARROW = [
    *((kind, SMALL) for kind in (pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.date32())),
    *((kind, st.integers(0, 255)) for kind in (pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64())),
    *((kind, FLOATS) for kind in (pa.float32(), pa.float64())),
    *((kind, TEXT) for kind in (pa.string(), pa.large_string(), pa.string_view())),
    *((kind, st.binary(min_size=2, max_size=2)) for kind in (pa.binary(), pa.binary(2))),
    *(
        (pa.timestamp(unit, zone), st.integers(-(10**9), 10**9))
        for unit in UNITS
        for zone in (None, "Asia/Tokyo")
    ),
    *((pa.duration(unit), st.integers(-(10**9), 10**9)) for unit in UNITS),
    *(
        (kind, st.integers(0, 80_000))
        for kind in (pa.time32("s"), pa.time64("us"), pa.time64("ns"))
    ),
    *((kind, DECIMALS) for kind in (pa.decimal128(9, 2), pa.decimal256(50, 2))),
    (pa.bool_(), st.booleans()),
    (pa.null(), st.none()),
    (pa.date64(), st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1))),
    (pa.month_day_nano_interval(), st.tuples(SMALL, SMALL, SMALL)),
    (pa.dictionary(pa.int8(), pa.string()), TEXT),
    (pa.list_(pa.int64()), st.lists(LARGE, max_size=2)),
    (pa.list_(pa.duration("ns")), st.lists(SMALL, max_size=2)),
    (pa.list_(pa.int8(), 2), st.lists(SMALL, min_size=2, max_size=2)),
    (pa.struct({"a": pa.timestamp("ns", "UTC")}), st.fixed_dictionaries({"a": LARGE})),
    (pa.map_(pa.string(), pa.int8()), st.dictionaries(TEXT, SMALL, max_size=2)),
]
OBJECTS = st.one_of(
    SMALL,
    TEXT,
    FLOATS,
    DECIMALS,
    st.booleans(),
    st.sampled_from([NOON, NOON.date(), NOON.time(), NOON.replace(tzinfo=EAST), 2**70, 1j]),
    st.sampled_from([{"a": 1}, {"b": 1}, [1], ["x"], dt.time(1, tzinfo=EAST), dt.timedelta(1)]),
)
POLARS = [(pl.Int128, st.integers(-(2**126), 2**126)), (pl.Categorical, TEXT), (pl.Object, SMALL)]
PANDAS = ["Int8", "UInt64", "Float32", "float16", "string", "category", "Sparse[float]"]


def values(strategy):
    return st.lists(st.none() | strategy, min_size=3, max_size=3)


def outcomes(frame, commands=2):
    """The column as each command gives it back, in Arrow. A refusal must name it, and gives
    none."""
    for call in (
        lambda: rs.repair(frame, fds="k -> cell").kept,
        lambda: rs.mend(frame, fds="k -> cell").mended,
    )[:commands]:
        try:
            yield call()
        except rs.RepairError as error:
            assert "'cell'" in str(error)


def comparable(array):
    """A duration comes back as an interval."""
    if pa.types.is_duration(array.type):
        scale = 1000 ** (3 - UNITS.index(array.type.unit))
        return [n if n is None else n * scale for n in array.cast(pa.int64()).to_pylist()]
    return [one and one.days * 86_400 * 10**9 + one.nanoseconds for one in array.to_pylist()]


@pytest.mark.parametrize(("kind", "strategy"), ARROW, ids=[str(kind) for kind, _ in ARROW])
@examples(1)
@given(data=st.data())
@pytest.mark.slow_after(6)
def test_arrow_types_through_each_library(kind, strategy, data):
    cells = data.draw(st.lists(strategy, min_size=6, max_size=6))
    assume(len(set(map(repr, cells))) > 1 or pa.types.is_null(kind))
    array = pa.array([*cells, None], kind)
    table = pa.table({"k": range(7), "cell": array})
    frames = [table, table.to_pandas(types_mapper=pd.ArrowDtype)]
    if not (
        pa.types.is_interval(kind)
        or pa.types.is_map(kind)
        or kind in (pa.decimal256(50, 2), pa.date64())
    ):
        frames.append(pl.from_arrow(table))
    for rows in (rows for frame in frames for rows in outcomes(frame, 2 if frame is table else 1)):
        back = rows.to_arrow_table()["cell"].combine_chunks()
        if kind == pa.list_(pa.duration("ns")):
            back, own = (comparable(one.flatten()) for one in (back, array))
            assert back == own
        elif pa.types.is_duration(kind):
            assert comparable(back) == comparable(array)
        elif pa.types.is_null(kind) or pa.types.is_dictionary(kind):
            assert back.to_pylist() == array.to_pylist()
        else:
            assert back.cast(kind).equals(array)


@examples(12)
@given(cells=values(OBJECTS))
def test_python_objects_come_back_equal_or_as_their_text(cells):
    frame = pd.DataFrame({"k": range(3), "cell": pd.Series(cells, dtype=object)})
    for rows in outcomes(frame):
        back = rows.to_arrow_table()["cell"].to_pylist()
        if back != [cell if cell is None else str(cell) for cell in cells]:
            back = [
                b
                if not isinstance(b, pa.MonthDayNano)
                else dt.timedelta(b.days, 0, b.nanoseconds / 1000)
                for b in back
            ]
            assert back == cells
            assert [isinstance(b, bool) for b in back] == [isinstance(c, bool) for c in cells]


@pytest.mark.parametrize("kind", [*POLARS, *PANDAS], ids=lambda kind: str(kind)[:12])
@examples(1)
@given(data=st.data())
def test_types_that_only_one_library_has(kind, data):
    if isinstance(kind, str):
        series = pd.Series(data.draw(values(st.integers(0, 100))), dtype="float").astype(kind)
        frame, cells = (
            pd.DataFrame({"k": range(3), "cell": series}),
            [None if pd.isna(c) else c for c in series],
        )
    else:
        cells = data.draw(values(kind[1]))
        frame = pl.DataFrame({"k": range(3), "cell": pl.Series(cells, dtype=kind[0])})
    assume(len(set(cells)) > 1)
    for rows in outcomes(frame):
        assert [cell for _, cell in rows.fetchall()] == cells


@pytest.mark.parametrize(
    "pair",
    [
        (NOON, 2019),
        (NOON.date(), NOON),
        (NOON, NOON.replace(tzinfo=EAST)),
        (NOON.time(), NOON.replace(tzinfo=EAST).timetz()),
        (1.0, True),
        ({"a": None}, {"b": None}),
        (Decimal("1.5"), "1.50"),
    ],
)
@pytest.mark.slow_after(2)
def test_mixed_objects_are_text_and_so_differ(pair):
    frame = pd.DataFrame({"k": 1, "v": pd.Series(pair, dtype=object)})
    assert not rs.check(frame, fds="k -> v").ok
    assert rs.mend(frame, fds="k -> v").mended.select("v").fetchall() == [(str(v),) for v in pair]


def test_polars_objects_are_compared_by_value_and_never_by_address():
    frame = pl.DataFrame({"k": [1, 1], "v": pl.Series([[1, "a"], [1, "a"]], dtype=pl.Object)})
    assert rs.check(frame, fds="k -> v").ok
    with pytest.raises(rs.RepairError, match="'v' holds objects"):
        rs.check(
            frame.with_columns(v=pl.Series([object(), object()], dtype=pl.Object)), fds="k -> v"
        )


def test_a_column_that_would_change_is_refused_and_the_mask_still_serves():
    frame = pd.DataFrame({"k": 1, "v": [1, 1, 2], "wait": pd.to_timedelta([1, 2, 3], unit="ns")})
    result = rs.repair(frame, fds="k -> v")
    assert result.mask.tolist() == [True, True, False]
    with pytest.raises(rs.RepairError, match=r"'wait'.*result.mask"):
        result.kept.fetchall()


def test_wide_integers_in_parquet_are_copied_or_refused(tmp_path):
    frame = pl.DataFrame(
        {"k": [1, 1, 1], "v": [1, 1, 2], "n": pl.Series([2**100] * 3, dtype=pl.Int128)}
    )
    frame.write_parquet(source := tmp_path / "in.parquet")
    rs.repair(source, fds="k -> v", output=tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet").equals(frame[:2])
    with pytest.raises(rs.RepairError, match="'n' holds 128-bit"):
        rs.repair(source, fds="k -> v", output=tmp_path / "out.csv")


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("command", [rs.repair, rs.mend])
@pytest.mark.slow_after(2)
def test_categories_keep_their_order_and_the_unused(command, ordered, tmp_path):
    kind = pd.CategoricalDtype(["low", "mid", "high", "higb", "none"], ordered=ordered)
    levels = pd.Series(["high", "high", "higb", None, "low", "mid"], dtype=kind)
    frame = pd.DataFrame({"k": [1, 1, 1, 2, 3, 4], "level": levels})
    frame.to_parquet(tmp_path / "in.parquet", row_group_size=2)
    command(tmp_path / "in.parquet", fds="k -> level", output=tmp_path / "out.parquet")
    written = pd.read_parquet(tmp_path / "out.parquet")["level"]
    assert (list(written.cat.categories), written.cat.ordered) == (list(kind.categories), ordered)
    assert pq.read_table(tmp_path / "out.parquet")["level"].to_pylist()[-4:] == [
        "high",
        None,
        "low",
        "mid",
    ]


def test_arrays_in_cells_keep_every_item_and_digit():
    one, other = np.zeros((2, 1000)), np.zeros((2, 1000))
    other[0, 500] = 1
    assert not rs.check(pd.DataFrame({"k": [1, 1], "v": [one, other]}), fds="k -> v").ok
    mixed = pd.DataFrame({"k": [1, 2], "v": [np.arange(2000) / 3, "n/a"]})
    text = rs.repair(mixed, fds="k -> v").kept.fetchall()[0][1]
    assert text == str([n / 3 for n in range(2000)])


@pytest.mark.parametrize("cell", [{}, {"a": 1, "A": 2}, ["crash at 0x1F", 1]])
def test_cells_that_no_type_holds_are_text(cell, tmp_path):
    rs.mend(pd.DataFrame({"k": [1], "v": [cell]}), fds="k -> v", output=tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["v"][0] == str(cell)


def test_harmless_frames_are_not_refused():
    kind = pa.struct([("x", pa.float64()), ("at", pa.timestamp("us"))])
    frames = [
        pa.table({"k": pa.array([{"x": float("nan"), "at": 1}], kind)}),
        pl.DataFrame({"k": pl.Series(["a"], dtype=pl.Enum(["Int128", "a"]))}),
        pd.Series([1], name="k"),
    ]
    for frame in frames:
        assert len(rs.repair(frame, fds="-> k").kept) == 1
