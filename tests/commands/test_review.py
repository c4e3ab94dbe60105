"""`mend --proposals`, and `--apply` once a person has read the file."""

import csv
import json

import duckdb
import openpyxl
import pandas as pd
import pytest

import rsrepair_sql as rs

ROWS = [
    *[("a", "02134", "Leeds")] * 3,
    ("a", "02139", "Leeds"),
    *[("b", "10001", "=Rye")] * 3,
    ("b", "10001", "Ely"),
    ("b", "10001", "=Rye "),
]
TABLE = pd.DataFrame([(f"0{n}", *row) for n, row in enumerate(ROWS)], columns=[*"nkzc"])
RULE = ["--fd", "k -> z, c"]
CLEAN = [("a", "02134", "Leeds")] * 4 + [("b", "10001", "=Rye")] * 5


def lines(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def save(path, records, **dialect):
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        writer = csv.DictWriter(file, records[0], **dialect)
        writer.writeheader()
        writer.writerows(records)


def cells(table):
    return [row[1:] for row in table.itertuples(index=False, name=None)]


READERS = {
    "csv": lambda path: pd.read_csv(path, dtype=str),
    "parquet": pd.read_parquet,
    "jsonl": lambda path: pd.read_json(path, lines=True, dtype=False),
    "xlsx": lambda path: pd.DataFrame(list(openpyxl.load_workbook(path).active.values)[1:]),
}


@pytest.fixture
def todo(cli, tmp_path):
    TABLE.to_csv(tmp_path / "in.csv", index=False)
    done = cli("mend", "in.csv", *RULE, "-o", "mended.csv", "--proposals", "todo.csv", "--json")
    assert [json.loads(done.stdout)[key] for key in ("edits", "proposed")] == [1, 2]
    return lines(tmp_path / "todo.csv")


@pytest.mark.parametrize(
    ("rows", "edits"),
    [("csv", "xlsx"), ("parquet", "csv"), ("jsonl", "parquet"), ("xlsx", "jsonl")],
)
@pytest.mark.slow_after(2)
def test_proposals_fit_the_output_of_their_run(rows, edits, cli, tmp_path):
    rs.repair(TABLE, fds="n -> k", output=tmp_path / f"in.{rows}")
    cli("mend", f"in.{rows}", *RULE, "-o", f"mended.{rows}", "--proposals", f"todo.{edits}")
    done = cli("mend", f"mended.{rows}", "--apply", f"todo.{edits}", "-o", f"out.{rows}")
    assert done.exit_code == 0, done.stderr
    assert cells(READERS[rows](tmp_path / f"out.{rows}")) == CLEAN


@pytest.mark.parametrize("suffix", READERS)
@pytest.mark.slow_after(2)
def test_a_corrected_value_need_not_be_in_the_table(suffix, tmp_path):
    rs.repair(TABLE, fds="n -> k", output=(source := tmp_path / f"in.{suffix}"))
    edit = pd.DataFrame([{"row": 8, "column": "c", "old": "Ely", "new": 'Ély, "x"'}])
    rs.mend(source, apply=edit, output=(output := tmp_path / f"out.{suffix}"))
    assert cells(READERS[suffix](output)) == [*ROWS[:7], ("b", "10001", 'Ély, "x"'), ROWS[8]]


def test_in_place_in_a_database(tmp_path):
    with duckdb.connect() as con:
        con.from_df(TABLE).create("t")
        rules = {"connection": con, "in_place": True}
        rs.mend("t", fds="k -> z, c", proposals=tmp_path / "todo.csv", **rules)
        rs.mend("t", apply=tmp_path / "todo.csv", changes_table="reviewed", **rules)
        assert con.sql("SELECT k, z, c FROM t ORDER BY n").fetchall() == CLEAN
        assert con.sql("SELECT old FROM reviewed ORDER BY row").fetchall() == [("02139",), ("Ely",)]


def test_a_proposal_says_why_shows_its_row_and_is_no_formula(todo):
    assert list(todo[0])[:9] == [
        *("row", "column", "old", "new", "rule", "votes", "voters", "why", "context")
    ]
    (line,) = [line for line in todo if line["old"] == "Ely"]
    assert (line["new"], "k = b" in line["context"]) == ("'=Rye", True)


def test_a_file_that_a_spreadsheet_saved(todo, cli, tmp_path):
    resaved = [line | {key: line[key].lstrip("0'") for key in ("old", "new")} for line in todo]
    save(tmp_path / "todo.csv", resaved[::-1], delimiter=";")
    cli("mend", "mended.csv", "--apply", "todo.csv", "-o", "out.csv")
    assert cells(READERS["csv"](tmp_path / "out.csv")) == CLEAN


def test_deleted_lines_are_not_applied_and_ids_survive_a_sort(cli, tmp_path):
    result = rs.mend(TABLE, fds="k -> z, c", id="n", proposals=tmp_path / "todo.csv")
    save(tmp_path / "todo.csv", [one for one in lines(tmp_path / "todo.csv") if one["id"] == "03"])
    applied = rs.mend(result.mended.df()[::-1], apply=tmp_path / "todo.csv")
    assert applied.changes.select("id, old, new").fetchall() == [("03", "02139", "02134")]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"old": "other"}, "not 'other'"),
        ({"row": "99"}, "no row 99"),
        ({"row": "x"}, "no number"),
        ({"column": "zz"}, "no column 'zz'"),
        ({"saved": "zz"}, "damaged"),
        ({"new": "soon"}, "holds numbers"),
        ({"new": "2140"}, "a spreadsheet may have reformatted"),
    ],
)
@pytest.mark.slow_after(2)
def test_one_bad_line_stops_all_and_is_named(change, cause, todo, cli, tmp_path):
    other, own = sorted(todo, key=lambda line: line["column"])
    save(tmp_path / "todo.csv", [other, own | change])
    done = cli("mend", "mended.csv", "--apply", "todo.csv", "-o", "out.csv")
    message = " ".join(done.stderr.split())
    assert (done.exit_code, "Line 3" in message, cause in message) == (2, True, True), message
    assert "Line 2" not in message
    assert not (tmp_path / "out.csv").exists()


def test_a_value_that_its_type_would_round_is_refused():
    edit = pd.DataFrame([{"row": 1, "column": "n", "old": 1, "new": "2.5"}])
    with pytest.raises(rs.RepairError, match="Line 2: n holds BIGINT"):
        rs.mend(pd.DataFrame({"n": [1, 2]}), apply=edit)


def test_a_swapped_log_undoes_its_run(cli, tmp_path):
    text = "id,visit,k,year\n2,1,a,2024\n1,2,a,20a4\n3,3,a,2024\n4,4,a,2024\n"
    (tmp_path / "in.csv").write_text(text)
    cli(
        "mend",
        "in.csv",
        "--fd",
        "k -> year",
        "--id",
        "visit",
        "-o",
        "m.csv",
        "--changes",
        "log.csv",
    )
    log = tmp_path / "log.csv"
    log.write_text(log.read_text().replace("old,new", "new,old"))
    assert cli("mend", "m.csv", "--apply", "log.csv", "-o", "undone.csv").exit_code == 0
    assert (tmp_path / "undone.csv").read_text() == text != (tmp_path / "m.csv").read_text()


def test_a_proposal_never_lands_on_a_row_that_has_moved_up():
    table = pd.DataFrame({"zip": [1, 1, 1, 1, 2], "city": ["Rye", "Rye", "Rye", "Ely", "Ely"]})
    todo = rs.mend(table, fds="zip -> city").proposals
    with pytest.raises(rs.RepairError, match="row 4 has zip '2', not '1'"):
        rs.mend(table.drop(3), apply=todo)
    with pytest.raises(rs.RepairError, match="covered by --protect"):
        rs.mend(table, apply=todo, protect="city = 'Ely'")


def test_a_correction_that_drops_a_decimal_comma_is_kept():
    table = pd.DataFrame({"sku": "A", "price": ["1,5", "1,5", "1,5", "7"]})
    todo = rs.mend(table, fds="sku -> price").proposals.df().assign(new="15")
    assert rs.mend(table, apply=todo).changes.select("new").fetchall() == [("15",)]


def test_a_log_for_rows_that_have_moved_is_not_applied_in_part():
    frame = pd.DataFrame({"v": ["a", "b", "c", "d"]})
    edits = pd.DataFrame({"row": [1, 2, 3, 4], "column": "v", "old": list("abcd"), "new": "x"})
    with pytest.raises(rs.RepairError, match="Do not apply the others"):
        rs.mend(frame.iloc[[0, 2, 3, 1]], apply=edits)
    with pytest.raises(rs.RepairError, match="Correct or delete those lines"):
        rs.mend(frame.replace("d", "e"), apply=edits)
