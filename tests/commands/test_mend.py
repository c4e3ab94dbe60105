"""`mend`: what it edits, what it leaves, and that nothing else changes in any format."""

import datetime as dt
import json
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import EXAMPLE, examples
from counts_oracle import seeds
from hypothesis import given

import rsrepair_sql as rs
from rsrepair_sql.commands import mend as mend_command

FDS = ["zip -> city, county", "city -> state", "zip, kind -> rate", "code -> zip"]
LOGGED = ["row", "column", "old", "new", "rule", "votes", "voters"]


def clean_table(random):
    code, kind = random.integers(0, 12, 120), random.integers(0, 2, 120)
    columns = {
        "zip": code,
        "city": code // 2,
        "county": code * 5 % 7,
        "state": code // 4,
        "kind": kind,
        "rate": (code + kind) % 3,
        "code": code + 12 * kind,
    }
    return pd.DataFrame({name: [f"{name}{n}" for n in values] for name, values in columns.items()})


def dirty_table(random):
    table = clean_table(random).astype(object)
    for name in table:
        wrong = random.choice([*table[name][:9], None, "typo", "other typo"], len(table))
        table[name] = np.where(
            random.random(len(table)) < random.uniform(0, 0.12), wrong, table[name]
        )
    return table.assign(n=range(len(table)))


def cells(rows):
    return [[None if pd.isna(cell) else cell for cell in row] for row in rows.to_numpy()]


def mended(table, **options):
    return rs.mend(table, **{"fds": FDS, **options}).mended.df()


def towns(*extra):
    rows = [(f"z{n}", f"town{n}", f"county{n}") for n in range(8) for _ in range(12)]
    return pd.DataFrame([*rows, *extra], columns=["zip", "city", "county"])


def edits(table, fds="zip -> city", **options):
    return [line[1:4] for line in rs.mend(table, fds=fds, **options).changes.fetchall()]


def proposed(table, fds="zip -> city", **options):
    return [line[1:4] for line in rs.mend(table, fds=fds, **options).proposals.fetchall()]


def with_all_proposals(source, **options):
    """Mend, then apply what was only proposed: these few rows are no evidence of noise."""
    first = rs.mend(source, fds="k -> v")
    edits = first.changes.union(first.proposals.select(", ".join(f'"{c}"' for c in LOGGED)))
    return rs.mend(source, apply=edits, **options)


@examples(4)
@given(random=seeds)
def test_a_clean_table_is_unchanged(random):
    table = clean_table(random)
    assert cells(mended(table)) == cells(table)


@examples(3)
@given(random=seeds)
def test_the_log_undoes_the_edits_and_a_second_run_finds_none(random):
    table = dirty_table(random)
    fds = [*FDS, "upper(zip) -> county WHERE state <> 'typo'"][: random.integers(4, 6)]
    options = {"fds": fds, "nulls": str(random.choice(["equal", "ignore"]))}
    result = rs.mend(table, **options)
    undone = result.mended.df().astype(object)
    for row, column, old, new, *_ in result.changes.fetchall():
        assert old != new == undone.loc[row - 1, column]
        assert new in set(table[column])
        assert old is not None or options["nulls"] == "equal"
        undone.loc[row - 1, column] = old
    assert cells(undone) == cells(table)
    assert rs.mend(result, **options).report.edits == 0


@examples(3)
@given(random=seeds)
def test_the_order_of_rows_and_of_rules_does_not_matter(random):
    table = dirty_table(random)
    shuffled = mended(
        table.iloc[random.permutation(len(table))], fds=list(map(str, random.permutation(FDS)))
    )
    assert cells(shuffled.sort_values("n")) == cells(mended(table))


@examples(4)
@given(random=seeds)
def test_share_columns_and_protected_rows_are_untouched(random):
    table = dirty_table(random)
    result = mended(table, preserve="upper(state)", id="code", protect="n % 3 = 0")
    assert cells(result[["state", "code"]]) == cells(table[["state", "code"]])
    assert cells(result[::3]) == cells(table[::3])


@examples(4)
@given(random=seeds)
def test_the_smaller_of_two_towns_keeps_its_name(random):
    small, shared = random.integers(4, 30), random.integers(1, 4)
    rows = [(f"z{n}", f"hamlet{n}", f"shire{n}") for n in range(shared) for _ in range(small)]
    rows += [(f"z{n}", f"town{n}", f"county{n}") for n in range(8) for _ in range(2 * small)]
    result = rs.mend(towns(*rows, ("z7", "twon7", "county7")), fds="zip -> city, county")
    assert [line[2:4] for line in result.changes.fetchall()] == [("twon7", "town7")]
    assert [(one.options, one.value_rows) for one in result.report.left_alone] == [
        (shared, small)
    ] * 2


def test_the_example_keeps_the_names_that_its_minority_uses():
    assert {old for _, old, _ in edits(EXAMPLE)} == {"Ashfrod", "Glenwod", "Cedar Fall"}


def test_the_cell_to_blame_is_proposed_or_else_the_winner():
    moved = towns(("z0", "town1", "county1"))
    assert edits(moved, "zip -> city, county") == edits(moved) == []
    assert proposed(moved, "zip -> city, county") == [("zip", "z0", "z1")]
    (line,) = (
        rs.mend(moved.iloc[:, :2], fds="zip -> city").proposals.select("old, new, why").fetchall()
    )
    assert (line[:2], "the key may be the error" in line[2]) == (("town1", "town0"), True)
    assert proposed(towns(("z0", "town1", "county0")), "zip -> city, county") == [
        ("city", "town1", "town0")
    ]


def test_a_value_that_fits_many_keys_still_counts_as_evidence():
    rows = [(f"z{n}", f"town{n}", f"state{n % 2}") for n in range(100) for _ in range(3)]
    table = towns().head(0).reindex(range(302))
    table[:] = [*rows, ("z0", "town1", "state1"), ("z2", "town3", "state0")]
    assert set(proposed(table, "zip -> city, county")) == {
        ("zip", "z0", "z1"),
        ("city", "town3", "town2"),
    }
    assert edits(table, "zip -> county") == []


def test_conditions_gaps_and_expressions():
    table = towns(
        ("z0", "twon0", "county0"),
        ("z1", None, "county1"),
        (None, "x", "c"),
        *[(None, "y", "c")] * 2,
    )
    both = [("city", "twon0", "town0"), ("city", None, "town1")]
    assert edits(table) == edits(table, "upper(zip) -> city") == both
    assert (
        edits(table, nulls="ignore")
        == edits(table, "zip -> city WHERE county <> 'county1'")
        == both[:1]
    )
    assert edits(table, "zip -> upper(city)") == edits(table, preserve="city") == []
    assert edits(table, preserve="city", columns="city") == both


def test_the_report_says_whose_cells_changed_and_what_is_left():
    table = towns(("z0", "twon0", "county0"), ("z0", "town1", "county0"))
    result = rs.mend(table, fds="zip -> city", preserve="county = 'county0'")
    groups = {group.value: (group.rows, group.rows_edited) for group in result.report.groups}
    assert groups == {"true": (14, 1), "false": (84, 0)}
    repaired = rs.repair(result, fds="zip -> city", preserve="county = 'county0'")
    assert result.report.repair_removes.rows == repaired.report.rows_removed == 1


def test_repair_points_to_mend_only_where_it_would_help():
    typos = towns(*((f"z{n}", f"twon{n}", "c") for n in range(8)))
    assert rs.repair(typos, fds="zip -> city").report.mendable == 8
    assert "rsrepair mend" in repr(rs.repair(typos, fds="zip -> city"))
    assert not rs.repair(EXAMPLE, fds="zip -> city").report.mendable


def test_csv_keeps_every_other_byte_also_on_the_way_to_repair(tmp_path):
    text = 'zip;city;note\r\n01;Ayr;""\r\n01;Ayr;\r\n01;NA;"a;b"\r\n02;"";1.10\r\n02;;x\r\n'
    (source := tmp_path / "in.csv").write_bytes(text.encode())
    result = rs.mend(source, fds="zip -> city", null_text="NA", output=tmp_path / "out.csv")
    rs.repair(result, fds="zip -> city", output=tmp_path / "clean.csv")
    for name in ("out.csv", "clean.csv"):
        assert (tmp_path / name).read_bytes() == text.replace("NA", "Ayr").encode()


def test_json_keeps_each_records_text_and_the_new_values_type(tmp_path):
    lines = ['{"k": 1, "v": 1.50}', '{"k":1,"v":1.50}'] * 2 + [
        '{"x": {"v": 0}, "v" : "no", "k": 1}',
        '{"k": 1}',
    ]
    (source := tmp_path / "in.jsonl").write_text("\n".join(lines))
    with_all_proposals(source).write(tmp_path / "out.jsonl")
    expected = [*lines[:4], '{"x": {"v": 0}, "v" : 1.50, "k": 1}', '{"k": 1, "v": 1.50}']
    assert (tmp_path / "out.jsonl").read_text().splitlines() == expected


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (Decimal("1.50"), Decimal("2.25")),
        ([1, None], []),
        (dt.datetime(9999, 12, 30), None),
        ({"a": "x"}, {"a": "y"}),
    ],
)
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.slow_after(3)
def test_parquet_keeps_its_schema(right, wrong, nested, tmp_path):
    def table(first):
        more = {"notes": [[n] for n in range(5)]} if nested else {}
        return pa.table(
            {
                "k": pa.array([1, 2, 1, 1, 1], pa.int8()),
                "v": [first, wrong, right, right, right],
                **more,
            }
        )

    source, output = tmp_path / "in.parquet", tmp_path / "out.parquet"
    pq.write_table(table(wrong), source, row_group_size=2)
    with_all_proposals(source, output=output)
    assert pq.read_table(output).to_pylist() == table(right).to_pylist()
    assert pq.read_schema(output) == pq.read_schema(source)


def test_a_workbook_cell_gets_its_donors_type(tmp_path):
    book, day = openpyxl.Workbook(), dt.datetime(2024, 1, 31)
    for row in [("k", "v"), (1, "soon"), (1, day), (1, day), (2, "007")]:
        book.active.append(row)
    book.save(tmp_path / "in.xlsx")
    with_all_proposals(tmp_path / "in.xlsx", output=tmp_path / "out.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values) == [
        ("k", "v"),
        *[(1, day)] * 3,
        (2, "007"),
    ]


@pytest.mark.parametrize("hiding", [False, True])
def test_in_place_updates_and_saves_the_changes(database, cli, hiding):
    with duckdb.connect(database) as con:
        con.execute(
            "CREATE INDEX by_city ON patients (city)"
            if not hiding
            else "ALTER TABLE patients ADD rowid INT"
        )
    done = cli("mend", database, "--fd", "zip -> city", "--id", "id", "--in-place", "--json")
    assert json.loads(done.stdout)["edits"] == 5
    with duckdb.connect(database) as con:
        found = con.sql(
            f"SELECT id::TEXT, e.city, p.city FROM patients p JOIN '{EXAMPLE}' e USING (id) WHERE "
            f"e.city <> p.city"
        )
        assert sorted(found.fetchall()) == sorted(
            con.sql("SELECT id, old, new FROM patients_changes").fetchall()
        )
        assert con.sql(
            "SELECT comment FROM duckdb_tables() WHERE table_name = 'patients'"
        ).fetchall() == [("the only copy",)]


def test_an_update_that_a_constraint_blocks_changes_nothing():
    with duckdb.connect() as con:
        con.execute(
            "CREATE TABLE t (k INT, v TEXT, n INT, UNIQUE (v, n)); INSERT INTO t VALUES (1, 'a', "
            "1), (1, 'a', 2), (1, 'A', 1)"
        )
        with pytest.raises(rs.RepairError, match="Nothing was changed"):
            rs.mend("t", connection=con, fds="k -> v", in_place=True)
        assert con.sql("SELECT list(v ORDER BY v) FROM t").fetchall() == [(["A", "a", "a"],)]
        assert con.sql("SHOW TABLES").fetchall() == [("t",)]


def test_an_edit_outside_the_log_is_never_written(monkeypatch, tmp_path):
    honest = mend_command.mend_rows

    def faulty(job, *arguments):
        result = honest(job, *arguments)
        job.engine.run(f"UPDATE {result.rows} SET c4 = '0' WHERE row_id = 7")
        return result

    monkeypatch.setattr(mend_command, "mend_rows", faulty)
    with pytest.raises(rs.RepairError, match="age differs outside the log"):
        rs.mend(EXAMPLE, fds="zip -> city", output=tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_refusals_and_an_empty_table(cli):
    for flags, advice in {
        ("--preserve", "language"): "--fd",
        ("--fd", "zip -> city", "--column", "age"): "no plain column of a dependency",
        ("--fd", "zip -> city", "--changes", EXAMPLE, "--overwrite"): "is the source",
        ("--fd", "zip -> city", "-o", "a.csv", "--changes", "a.csv"): "same destination",
        ("--fd", "zip -> city", "--changes-table", "t"): "--changes-table need a DuckDB or",
    }.items():
        done = cli("mend", EXAMPLE, *flags)
        assert (done.exit_code, advice in done.stderr) == (2, True)
    assert edits(towns().head(0)) == []


def test_a_sparse_column_is_not_filled_from_two_values():
    assert edits(pd.DataFrame({"zip": 1, "city": ["x", "x"] + [None] * 98})) == []


def test_the_source_stays_protected_behind_the_result(tmp_path, con):
    towns().to_csv(source := tmp_path / "in.csv")
    with pytest.raises(rs.RepairError, match="is the source"):
        rs.repair(rs.mend(source, fds=FDS[0]), fds=FDS[0], output=source, overwrite=True)
    result = rs.mend("patients", connection=con, fds="zip -> city")
    with pytest.raises(rs.RepairError, match="reads the table patients"):
        rs.repair(result, fds="zip -> city", output_table="patients", overwrite=True)


def test_a_placeholder_never_wins():
    table = towns(*[("z0", "NA", "county0")] * 30, *[("z9", "NA", "c")] * 4, ("z9", "Rye", "c"))
    report = rs.mend(table, fds="zip -> city").report
    assert report.edits == 0
    assert '--missing "city:NA"' in " ".join(report.warnings)
    suggested = rs.suggest(table, null_text="NA")
    assert "zip -> city" in suggested.rules.fds
    assert rs.mend(table, rules=suggested).report.edits == 0


def test_the_hint_for_a_spared_column_opens_it_and_closes_no_other(cli, tmp_path):
    towns(("z0", "twon0", "county0"), ("z1", "town1", "cuonty1")).to_csv(tmp_path / "in.csv")
    command = ["mend", "in.csv", "--fd", "zip -> city, county", "--preserve", "city"]
    columns = cli(*command).stdout.partition('--column "')[2].partition('"')[0]
    assert json.loads(cli(*command, "--column", columns, "--json").stdout)["edits"] == 2
