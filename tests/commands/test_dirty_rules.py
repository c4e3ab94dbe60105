"""--min-group, --exempt, --majority, --max-removed and --id, and seeing the decisions."""

import csv
import json
import logging
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLE

import rsrepair_sql as rs
from rsrepair_sql.steps.selecting import drawing

RULES = {"fds": ["zip -> city"], "preserve": ["language"]}
FLAGS = ["--fd", "zip -> city", "--preserve", "language"]


def test_the_rules_file_takes_them_and_every_report_gives_them_back(tmp_path):
    (tmp_path / "rules.toml").write_text(
        'fds = "zip -> city"\npreserve = "language"\nmin_group = 3\nexempt = ["language:Spanish"]\n'
        'majority = 0.8\nmax_removed = 100\nid = "id"\ntolerance = "1/3"\nprotect = "id = 2"\n'
    )
    for function in (rs.check, rs.conflicts, rs.cost, rs.compare, rs.repair):
        report = function(EXAMPLE, rules=tmp_path / "rules.toml").to_dict()
        assert report["rules"] == {
            **RULES,
            "shares": [],
            "tolerance": "1/3",
            "min_group": 3,
            "exempt": ["language:Spanish"],
            "nulls": "equal",
            "majority": "80%",
            "weight": None,
            "protect": ["id = 2"],
            "max_removed": 100,
            "id": "id",
            "missing": [],
            "normalize": [],
            "eligible": [],
            "not_null": [],
            "require": [],
            "unique": [],
            "prefer": None,
            "references": [],
            "unit": None,
            "target": None,
            "target_weight": None,
        }
        assert (report["source"], report["version"]) == (str(EXAMPLE), rs.__version__)
    again = rs.repair(EXAMPLE, **report["rules"]).to_dict()
    assert again | {"seconds": 0} == report | {"seconds": 0}


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"majority": "50%"}, "more than 50%"),
        ({"majority": 80}, "Write 80%"),
        ({"max_removed": "lots"}, "such as 500"),
        ({"max_removed": -1}, "such as 500"),
        ({"min_group": 2.5}, "whole number"),
        ({"min_group": 5, "preserve": []}, "applies to --preserve"),
        ({"exempt": "language"}, "COLUMN:VALUE"),
        ({"exempt": "city:Harlow"}, "not about a preserved column"),
        ({"id": "idd"}, "Did you mean 'id'"),
    ],
)
def test_mistakes_name_the_cause(rules, message):
    with pytest.raises(rs.RepairError, match=message):
        rs.repair(EXAMPLE, **RULES | rules)


@pytest.mark.parametrize(
    ("rules", "warning"),
    [
        ({"tolerance": 1}, "means 100%"),
        ({"shares": "language:French<=5%"}, "No row has the value in language:French<=5%"),
        ({"exempt": "language:spanish"}, "Did you mean 'Spanish'"),
        ({"min_group": 500}, "holds nothing"),
        ({"id": "zip"}, "repeated in 192 rows"),
        ({"query": "FROM source LIMIT 0"}, "no rows"),
    ],
)
def test_doubtful_rules_hold_with_a_warning_in_the_log(rules, warning, caplog):
    with warnings.catch_warnings(action="error"), caplog.at_level(logging.WARNING, "rsrepair_sql"):
        report = rs.repair(EXAMPLE, **RULES | rules).report
    assert any(warning in text for text in report.warnings)
    assert {*report.warnings, *(one.message for one in report.concerns)} == set(caplog.messages)


def test_a_tolerance_of_100_percent_that_is_meant_gets_no_warning():
    assert not rs.check(EXAMPLE, **RULES, tolerance="100%").warnings


def test_writing_a_result_warns_through_the_log(tmp_path, caplog):
    result = rs.repair(pd.DataFrame({"k": [1]}).rename_axis("id"), fds="k -> k")
    with warnings.catch_warnings(action="error"):
        result.write(tmp_path / "a.csv")
    assert "reset_index()" in caplog.text


def test_warnings_wrap_at_words_and_come_once(cli):
    lines = cli("repair", EXAMPLE, "--fd", "zip -> city").stderr.splitlines()
    (warning,) = rs.repair(EXAMPLE, fds="zip -> city").report.warnings
    assert " ".join(map(str.strip, lines)) == f"Warning: {warning}"
    assert len(lines) > 1
    assert max(map(len, lines)) <= 80


def test_majority_against_protect_names_the_rows(cli):
    flags = [*FLAGS, "--majority", "80%", "--protect", "id = 126"]
    done = cli("repair", EXAMPLE, *flags)
    assert (done.exit_code, "row 126 (id=126, zip=01101, city=Ashfrod" in done.stderr) == (1, True)
    assert "the row with id = 126 (zip=01101" in cli("repair", EXAMPLE, *flags, "--id", "id").stderr


def test_a_share_that_only_outvoted_rows_could_meet_blames_both(cli):
    done = cli("repair", EXAMPLE, *FLAGS[:2], "--majority", "80%", "--share", "city:Ashfrod>=1%")
    assert done.exit_code == 1
    assert "--majority 80% together with city:Ashfrod>=1%" in done.stderr


@pytest.mark.parametrize(("limit", "code"), [("53", 0), ("52", 1), ("26.5%", 0), ("0.26", 1)])
@pytest.mark.slow_after(2)
def test_past_max_removed_there_is_a_report_and_no_rows(cli, tmp_path, limit, code):
    outputs = ["-o", "a.duckdb", "--removed", "b.csv", "--decisions", "c.csv", "--html", "d.html"]
    done = cli("repair", EXAMPLE, *FLAGS, "--max-removed", limit, *outputs, "--json")
    assert (done.exit_code, json.loads(done.stdout)["over_limit"]) == (code, bool(code))
    written = sorted(path.name for path in tmp_path.iterdir())
    assert written == ["a.duckdb", "b.csv", "c.csv", "d.html"][2 * code :]


def test_past_max_removed_a_table_stays_whole(con):
    with pytest.raises(rs.NoRepairError, match="removes 53 rows") as caught:
        rs.repair("patients", connection=con, **RULES, max_removed="5%", in_place=True)
    assert caught.value.report.rows_kept == 147
    tables = "SELECT count(*), (SELECT count(*) FROM duckdb_tables()) FROM patients"
    assert con.sql(tables).fetchall() == [(200, 1)]


def test_check_passes_within_max_removed_and_speaks_of_hardness_only_when_broken(cli):
    rules = ["--fd", "zip -> city", "--fd", "id -> age", "--fd", "id, age -> zip"]
    broken, within = (cli("check", EXAMPLE, *rules, "--max-removed", n) for n in (40, 41))
    assert (broken.exit_code, "NP-hard" in broken.stdout) == (1, True)
    assert (within.exit_code, "NP-hard" in within.stdout) == (0, False)
    assert "within --max-removed 41" in within.stdout


def test_with_an_id_the_same_rows_go_when_one_row_is_deleted():
    random, size = np.random.default_rng(0), 2000
    frame = pd.DataFrame(
        {
            "id": [f"p{n}" for n in range(size)],
            "zip": random.integers(0, 150, size),
            "city": random.random(size) < 0.08,
            "sex": np.where(random.random(size) < 0.42, "F", "M"),
        }
    )

    def drawn(rows):
        result = rs.repair(rows, fds="zip -> city", shares="sex:F>=47%", id="id", drift=False)
        return {row[0] for row in result.removed.fetchall() if row[-1] == "share"}

    before = drawn(frame)
    assert len(before) > 150
    for row in (0, 7, 1234):
        assert len(before & drawn(frame.drop(index=row))) >= 0.9 * len(before)
    assert drawn(frame[::-1]) == before


def test_conflicts_name_rows_by_their_id(cli, tmp_path):
    (tmp_path / "a.csv").write_text("name,k,v\nann,1,b\nbob,1,a\n")
    done = cli("conflicts", "a.csv", "--fd", "k -> v", "--id", "name", "-o", "b.csv")
    assert "ann, bob" in done.stdout
    assert (tmp_path / "b.csv").read_text().splitlines()[1] == "1,2,k -> v,1,b,a,ann,bob"


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx"])
@pytest.mark.slow_after(2)
def test_explain_gives_each_removed_row_its_place_and_a_sentence(tmp_path, suffix):
    rows = [("1", "A", "M")] * 3 + [("1", None, "M"), ("2", "B", "F"), ("2", "B", "F")]
    frame, source = pd.DataFrame(rows, columns=["zip", "city", "sex"]), tmp_path / f"a.{suffix}"
    if suffix == "parquet":
        frame.to_parquet(source)  # with its metadata, so that Arrow copies the rows
    else:
        rs.repair(frame, fds="zip -> zip", output=source)
    removed = tmp_path / f"b.{suffix}"
    result = rs.repair(source, fds="zip -> city", shares="sex:F=1/2", explain=True, removed=removed)
    stored = rs.repair(removed, fds="zip -> zip").kept
    assert stored.columns[3:] == ["_rsrepair_reason", "_rsrepair_row", "_rsrepair_detail"]
    drawn = int(np.flatnonzero(~result.mask)[0]) + 1
    assert [(reason, int(row), detail) for *_, reason, row, detail in stored.fetchall()] == [
        ("share", drawn, "sex = M: in no conflict, but drawn to hold the shares"),
        ("zip -> city", 4, "zip = 1: kept A (3 rows), not NULL (1)"),
    ]


def test_an_outvoted_row_whose_rivals_go_too_says_so():
    frame = pd.DataFrame({"k": [1, 1, 1, 2], "v": list("aabc"), "g": list("xxyy")})
    result = rs.repair(frame, fds="k -> v", shares="g:y=1", majority="60%", explain=True)
    assert result.removed.fetchall()[-1][3:] == (
        "majority",
        3,
        "k = 1: a majority has another value than b (1)",
    )


def test_decisions_list_every_option_and_add_up(cli, tmp_path):
    report = json.loads(
        cli(
            "repair", EXAMPLE, *FLAGS, "--decisions", "d.csv", "-o", "a.csv", "--id", "id", "--json"
        ).stdout
    )
    with (tmp_path / "d.csv").open() as file:
        lines = list(csv.DictReader(file))
    for name, column in (("a.csv", "rows_after"), (EXAMPLE, "rows_before")):
        sizes = pd.read_csv(name, dtype=str).value_counts(["zip", "city"])
        assert all(sizes.get((x["key"], x["option"]), 0) == int(x[column]) for x in lines)
    assert len({line["key"] for line in lines}) == report["decisions"]["contested"] == 7
    assert len({x["key"] for x in lines if "overruled" in x["kinds"]}) == 2
    assert report["decisions"]["overruled"] == 2


@pytest.mark.parametrize("name", ["d.parquet", "d.duckdb"])
def test_a_clean_table_has_no_decisions(tmp_path, name):
    rs.repair(EXAMPLE, fds="id -> zip", decisions=tmp_path / name)
    assert rs.check(tmp_path / name, fds="key -> rows_after").rows == 0


def test_only_an_intersection_holds_each_groups_label_rate():
    rows = [(race, label) for race in "ab" for label in (0, 1) for _ in range(50)]
    frame = pd.DataFrame(rows, columns=["race", "label"])
    # Half of the rows of (a, 1) and of (b, 0) conflict in pairs.
    noisy = (frame.race == "a") == (frame.label == 1)
    frame = frame.assign(k=np.where(noisy, frame.index // 2, -1 - frame.index), v=frame.index)

    def rates(preserve):
        kept = frame[rs.repair(frame, fds="k -> v", preserve=preserve).mask]
        return kept.groupby("race").label.mean().tolist()

    assert rates("race, label") == pytest.approx([0.5, 0.5], abs=0.02)
    assert rates(["race", "label"]) == pytest.approx([1 / 3, 2 / 3], abs=0.02)


@pytest.mark.parametrize("few_rows", [0, 10_000])
@pytest.mark.parametrize("ids", [1, 3, 3000])
@pytest.mark.slow_after(2)
def test_rows_that_share_an_id_and_so_a_draw_still_meet_the_share(ids, few_rows, monkeypatch):
    monkeypatch.setattr(drawing, "_FEW_ROWS", few_rows)
    frame = pd.DataFrame({"id": np.arange(3000) % ids, "sex": ["F"] * 1000 + ["M"] * 2000})
    frame["zip"] = frame["city"] = 1
    for seed in range(4):
        result = rs.repair(frame, fds="zip -> city", shares="sex:F>=40%", id="id", seed=seed)
        assert result.kept.df()["sex"].value_counts().to_dict() == {"F": 1000, "M": 1500}
