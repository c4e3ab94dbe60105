"""Types that DuckDB holds as text are never compared as text in silence."""

import pandas as pd
import pytest

import rsrepair_sql as rs


@pytest.mark.parametrize(
    ("kind", "values", "wrong", "right"),
    [
        ("citext", "'Active', 'idle'", {"require": "v = 'active'"}, "lower(v) = 'active'"),
        ("citext", "'VIP', 'x'", {"protect": "v IN ('vip')"}, "v::TEXT = 'VIP'"),
        ("level", "'high', 'low'", {"require": "v >= 'medium'"}, "v IN ('medium', 'high')"),
        (
            "interval",
            "'10 days', '1 day'",
            {"require": "coalesce(v, '0') >= '2 days'"},
            "v::INTERVAL >= INTERVAL 2 DAY",
        ),
        ("inet", "'10.0.0.1', '9.0.0.1'", {"prefer": "v DESC"}, "v::TEXT = '10.0.0.1'"),
        ("jsonb", """'{"a": 1}', '{"a": 2}'""", {"prefer": "v"}, "v->>'a' = '1'"),
    ],
)
def test_a_comparison_must_say_what_it_means(db, kind, values, wrong, right):
    db("CREATE EXTENSION citext; CREATE TYPE level AS ENUM ('low', 'medium', 'high')")
    db(f"CREATE TABLE t AS SELECT 1 AS k, unnest(ARRAY[{values}]::{kind}[]) AS v")
    with pytest.raises(rs.RepairError, match="would be compared as text"):
        rs.repair(db.url, table="t", unique="k", **wrong)
    kept = rs.repair(db.url, table="t", require=right, not_null="v", null_text="-").kept
    assert kept.fetchall() == [(1, values.split("'")[1])]


@pytest.mark.parametrize("through_file", [False, True])
def test_ordered_categories_of_a_frame_are_not_compared_as_text(tmp_path, through_file):
    def source(order):
        frame = pd.DataFrame({"v": pd.Categorical(order, order, ordered=True)})
        frame.to_parquet(tmp_path / "t.parquet")
        return tmp_path / "t.parquet" if through_file else frame

    assert rs.repair(source(["a", "b", "c"]), require="v >= 'b'").report.rows_kept == 2
    assert rs.repair(source(["5", "10", "20"]), require="v > 7").report.rows_kept == 2
    with pytest.raises(rs.RepairError, match=r"v IN \('high'\)"):
        rs.repair(source(["low", "medium", "high"]), require="v >= 'medium'")


def test_money_sorts_and_numerics_multiply_as_on_the_server(db):
    db(
        "CREATE TABLE t AS SELECT 1 AS k, cash::money, price::numeric(20, 6), qty::numeric(20, 6),"
        " total::numeric FROM (VALUES (9, 1234567.5, 1000, 1234567500), (1010, 2, 2, 5),"
        " (-2000, 1, 1, 1)) AS v(cash, price, qty, total)"
    )
    for order, price in (("cash DESC", 2), ("cash", 1)):
        assert rs.repair(db.url, table="t", unique="k", prefer=order).kept.fetchall()[0][2] == price
    assert rs.repair(db.url, table="t", require="price * qty = total").report.rows_kept == 2


def test_an_edited_number_has_the_digits_of_its_kind(db):
    db("CREATE TABLE t (id int PRIMARY KEY, v numeric)")
    db("INSERT INTO t VALUES (1, 2.50), (2, 1.12345), (3, NULL), (4, 7)")
    edits = {"id": [3, 4], "column": "v", "old": [None, "7.00000"], "new": ["2.5", "100"]}
    rs.mend(db.url, table="t", apply=pd.DataFrame(edits), in_place=True)
    assert db.rows("t") == ["(1,2.50)", "(2,1.12345)", "(3,2.50)", "(4,100)"]


def test_a_query_may_end_in_a_comment(db):
    query = "SELECT '; --' AS a, 1 AS b; -- the end"
    assert rs.repair(db.url, query=query, fds="a -> b").kept.fetchall() == [("; --", 1)]
