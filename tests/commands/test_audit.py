"""`audit`: its figures, its stages, and its gates."""

import base64
import json
import re
from xml.etree import ElementTree

import duckdb
import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLE
from scipy import stats

import rsrepair_sql as rs
from rsrepair_sql.steps.comparing import comparison
from rsrepair_sql.steps.comparing.hardest_hit import _log_tail


def people(size=2000, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "id": range(size),
            "sex": random.choice(["F", "M", None], size, p=[0.48, 0.48, 0.04]),
            "born": random.choice([f"land {n:02}" for n in range(70)], size),
            "age": random.integers(18, 90, size),
            "pay": np.where(random.random(size) < 0.1, np.nan, random.lognormal(10, 1, size)),
            "zip": random.choice(["01102", "10001", "02134"], size),
            "day": pd.Timestamp("2024-03-13") + pd.to_timedelta(random.integers(0, 5, size), "D"),
            "is_member": random.random(size) < 0.3,
            "note": [f"note {n % 1500}" for n in range(size)],
            "w": random.integers(1, 6, size),
        }
    )
    table.loc[:49, "born"] = "Ireland"
    return table


def cleaned(table, seed=1):
    """Half of the Irish go, and 7% of the others."""
    draws = np.random.default_rng(seed).random(len(table))
    return table[np.where(table.born == "Ireland", table.id % 2 == 0, draws >= 0.07)]


def lines(report, column):
    return {line.value: line for line in report.balance if line.column == column}


def welch_smd(before, after):
    """Welch's t for two samples of 2 is the difference over the root of the mean variance."""
    (one, other) = (stats.describe(side, ddof=0) for side in (after, before))
    t = stats.ttest_ind_from_stats(
        one.mean, one.variance**0.5, 2, other.mean, other.variance**0.5, 2, equal_var=False
    )
    return t.statistic


@pytest.mark.parametrize("sample_rows", [50_000, 900])
def test_the_differences_are_scipys_with_and_without_weights(monkeypatch, sample_rows):
    monkeypatch.setattr(comparison, "_SAMPLE_ROWS", sample_rows)
    before = people()
    after = cleaned(before).query("age < 80")
    report = rs.audit(before, after=after, weight="w")
    checked = 0
    for line in report.balance:
        sides = [side[[line.column, "w"]].set_axis(["x", "w"], axis=1) for side in (before, after)]
        if line.kind == "mean":
            sides = [side.dropna() for side in sides]
        elif line.column in ("sex", "born", "zip", "note"):
            sides = [s.assign(x=1.0 * (s.x.fillna("?") == (line.value or "?"))) for s in sides]
        else:
            continue
        assert (line.before, line.after) == pytest.approx([side.x.mean() for side in sides])
        assert line.smd == pytest.approx(welch_smd(*(side.x for side in sides)), abs=1e-6)
        repeated = [np.repeat(side.x, side.w) for side in sides]
        assert line.weighted_smd == pytest.approx(welch_smd(*repeated), abs=1e-6)
        checked += 1
    assert checked > 55
    assert [abs(line.smd) for line in report.balance] == sorted(
        (abs(line.smd) for line in report.balance), reverse=True
    )
    assert (report.balance[0].column, len(lines(report, "born"))) == ("age", 50)
    assert set(lines(report, "zip")) == {"01102", "10001", "02134"}


def test_a_group_of_fifty_that_loses_half_is_found_and_named():
    report = rs.audit(people(), after=cleaned(people()))
    assert [vars(group) for group in report.hardest_hit] == [
        {"column": "born", "value": "Ireland", "rows": 50, "removed": 25}
    ]
    assert "born = Ireland loses 25 of its 50 rows (50.0%)" in report.concerns[0].message
    assert [one.column for one in report.not_compared] == ["note"]
    assert len(repr(report).splitlines()) < 24


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("runs", "most"), [(10, 1), (200, 10)])
def test_a_removal_that_ignores_the_columns_is_seldom_accused(runs, most):
    alarms = {"audit": 0, "repair": 0}
    for seed in range(runs):
        random = np.random.default_rng(seed)
        table = people(int(random.choice([150, 600, 3000])), seed)
        goes = random.random(len(table)) < random.choice([0.02, 0.07, 0.3, 0.45])
        reports = {
            "audit": rs.audit(table, after=table[~goes]),
            "repair": rs.repair(table.assign(x=np.where(goes, None, 1)), not_null="x").report,
        }
        for name, report in reports.items():
            found = [group for group in report.hardest_hit if group.column != "x"]
            alarms[name] += bool(found or report.concerns or report.warnings)
    assert max(alarms.values()) <= most


def test_the_bound_on_chance_is_close_above_scipys_tail():
    for lost, size, removed, rows in [
        (25, 50, 160, 2000),
        (9, 10, 30, 60),
        (5100, 10**4, 10**5, 2 * 10**5),
    ]:
        exact = stats.hypergeom.sf(lost - 1, rows, size, removed)
        assert exact <= np.exp(_log_tail(lost, size, removed, rows)) * (1 + 1e-9) <= 1.3 * exact


def european(table, path):
    table = table.assign(day=table.day.dt.strftime("%d.%m.%Y"))
    table.assign(is_member=table.is_member.map({True: "TRUE", False: "FALSE"})).to_csv(
        path, sep=";", decimal=",", index=False
    )


def as_pandas_leaves_it(table, path):
    table = table.astype({"age": float, "zip": int, "id": float}).rename(columns={"sex": "Sex"})
    table[table.columns[::-1]].to_csv(path, index=False, date_format="%Y-%m-%d %H:%M:%S")


def to_duckdb(table, path):
    with duckdb.connect(path) as con:
        con.from_df(table.reset_index(drop=True)).create("t")


WRITERS = {
    "a.parquet": lambda table, path: table.to_parquet(path, index=False),
    "european.csv": european,
    "pandas.csv.gz": as_pandas_leaves_it,
    "a.xlsx": lambda table, path: table.to_excel(path, index=False),
    "a.duckdb": to_duckdb,
}


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("first", "last"),
    [
        ("european.csv", "pandas.csv.gz"),
        ("a.duckdb", "european.csv"),
        ("european.csv", "a.parquet"),
        ("a.parquet", "pandas.csv.gz"),
        ("a.xlsx", "a.duckdb"),
        ("a.duckdb", "a.xlsx"),
        ("a.duckdb", "a.duckdb"),
    ],
)
def test_stages_in_other_formats_and_spellings_give_the_same_figures(tmp_path, first, last):
    before = people(400).round({"pay": 2})
    after, paths = cleaned(before), [tmp_path / f"0{first}", tmp_path / f"1{last}"]
    for name, table, path in zip((first, last), (before, after), paths, strict=True):
        WRITERS[name](table, path)
    flags = {"by": ["zip", "age // 30", "is_member"], "id": "id"}
    found = rs.audit(paths[0], after=paths[1], **flags)
    wanted = rs.audit(before, after=after, **flags)
    assert (found.flow[1].removed, found.flow[1].added, found.flow[1].changed) == (
        len(before) - len(after),
        0,
        0,
    )
    assert [(g.rows, g.removed) for g in found.flow[1].groups] == [
        (g.rows, g.removed) for g in wanted.flow[1].groups
    ]
    assert found.hardest_hit == wanted.hardest_hit
    assert [line.smd for line in found.balance] == pytest.approx(
        [line.smd for line in wanted.balance]
    )


def test_stages_may_gain_and_lose_columns_and_be_anything_in_memory():
    before = people()
    middle = duckdb.connect().from_df(before.query("age >= 20").drop(columns="pay"))
    last = rs.repair(
        cleaned(before).query("age >= 20").drop(columns="age").assign(new=1), not_null="sex"
    )
    report = rs.audit(before, after=[middle, last], eligible="age >= 21", by="sex")
    adults = (before.age >= 21).sum()
    assert [(step.step, step.rows) for step in report.flow] == [
        ("input", 2000),
        ("eligible: age >= 21", adults),
        ("stage 1", adults),
        ("stage 2", last.report.rows_kept),
    ]
    reasons = {one.column: one.reason for one in report.not_compared}
    assert (reasons["age"], reasons["new"]) == ("not in the last stage", "not in the source")
    assert "stage 2 lacks a column of eligible: age >= 21" in report.warnings[0]


def test_edits_are_not_taken_for_losses_and_an_id_sees_through_them():
    before = people()
    after = cleaned(before).assign(
        born=lambda t: t.born.str.upper(), sex=lambda t: t.sex.fillna("?")
    )
    after = pd.concat([after, after.head(3).assign(id=[-1, -2, -3])])
    blind = rs.audit(before, after=after)
    assert blind.hardest_hit == ()
    assert {"born", "sex"} < {one.column for one in blind.not_compared}
    report = rs.audit(before, after=after, id="id")
    kept = len(after) - 3
    assert (report.flow[1].removed, report.flow[1].added, report.flow[1].changed) == (
        2000 - kept,
        3,
        kept,
    )
    assert [(group.value, group.removed) for group in report.hardest_hit] == [("Ireland", 25)]


def test_removing_a_copy_of_a_row_counts_once_under_an_id():
    before = pd.DataFrame({"id": [1, 1, 2, 2, 3], "x": ["a", "a", "b", "c", "d"]})
    after = pd.DataFrame({"id": [1, 2, 3], "x": ["a", "c", "e"]})
    step = rs.audit(before, after=after, id="id").flow[1]
    assert (step.removed, step.added, step.changed) == (2, 0, 1)


def saved(tmp_path, **columns):
    pd.DataFrame(columns).to_csv(path := tmp_path / "raw.csv", index=False)
    return path


def test_rules_see_every_stage_as_the_source_spells_it(tmp_path):
    raw = saved(
        tmp_path, day=["25/03/2024", "01/04/2023"] * 50, v=["2.0", "-9.0"] * 50, ok=["True"] * 100
    )
    typed = pd.read_csv(raw, parse_dates=["day"], dayfirst=True).head(10)
    rules = {"eligible": ["day LIKE '%/2024'", "ok = 'True'"], "shares": "v:2.0>=20%"}
    report = rs.audit(raw, after=typed, **rules, by="year(strptime(day, '%d/%m/%Y'))")
    assert (report.rows_eligible, report.rows_kept, report.ok) == (50, 5, True)
    assert [(g.value, g.rows) for g in report.flow[-1].groups if g.rows] == [
        ("2.0", 5),
        ("2024", 5),
    ]
    report = rs.audit(raw, after=typed, missing="v:-9.0")
    assert (lines(report, "v")[None].after, report.warnings) == (2, ())
    with pytest.raises(rs.RepairError, match="No row meets"):
        rs.audit(raw, after=typed, eligible="v > 5", max_removed=0)


@pytest.mark.parametrize(
    ("texts", "typed"),
    [
        (["25/03/2024", "01/04/2023", "unknown"], "try_strptime(x, '%d/%m/%Y')"),
        (["0.50", "1.00", "<0.1"], "TRY_CAST(x AS DOUBLE)"),
        (["10000000000000001", "10000000000000002", "?"], "TRY_CAST(x AS DECIMAL(38, 0))"),
        (["0", "1", "NA"], "TRY_CAST(x AS BOOLEAN)"),
        (["1", "1", "002"], "nullif(x, '002')"),
    ],
)
def test_a_cleaning_that_drops_what_it_cannot_cast_changes_no_row(tmp_path, texts, typed):
    raw = saved(tmp_path, id=range(41), x=[*texts[:2] * 20, texts[2]])
    after = duckdb.connect().read_csv(str(raw), all_varchar=True).select(f"id, {typed} AS x")
    step = rs.audit(raw, after=after.filter("x IS NOT NULL"), id="id", by="x").flow[1]
    assert (step.removed, step.added, step.changed) == (1, 0, 0)
    assert [group.value for group in step.groups if group.removed] == [texts[2]]


def test_under_an_id_the_groups_add_up_and_an_edit_hides_no_loss():
    before = pd.DataFrame({"id": [*range(100), *range(50, 100)], "g": ["a"] * 50 + ["b"] * 100})
    after = before.drop_duplicates().assign(g=lambda t: t.g.mask(t.id < 5, "b"))
    report = rs.audit(before, after=after, id="id", by="g")
    assert [(g.value, g.rows, g.removed) for g in report.flow[1].groups] == [
        ("a", 45, 0),
        ("b", 55, 50),
    ]
    assert [(g.value, g.removed) for g in report.hardest_hit] == [("b", 50)]
    recoded = before.assign(g=before.g.str.upper())
    assert rs.audit(before, after=recoded, id="id", eligible="g = 'a'").rows_kept == 50
    assert "No row of stage 1" in rs.audit(before, after=recoded, eligible="g = 'a'").warnings[0]
    assert rs.audit(before, after=recoded, id="id", normalize="g").flow[1].changed == 0


@pytest.mark.parametrize("sample_rows", [50_000, 900])
def test_columns_of_distinct_values_are_neither_edited_nor_averaged_codes(monkeypatch, sample_rows):
    monkeypatch.setattr(comparison, "_SAMPLE_ROWS", sample_rows)
    before = pd.DataFrame({"id": range(3000), "zip": [f"{7 * n:05}" for n in range(3000)]})
    report = rs.audit(before, after=before[before.id % 10 > 0])
    assert [line.column for line in report.balance] == ["id"]
    assert [(one.column, one.reason[:10]) for one in report.not_compared] == [("zip", "over 1,000")]


def test_the_table_flag_names_a_files_stage_in_a_database(database):
    with duckdb.connect(database) as own:
        own.execute("CREATE TABLE clean AS FROM patients LIMIT 7")
    assert rs.audit(EXAMPLE, after=database, table="clean").rows_kept == 7


def test_a_stage_is_a_table_of_the_sources_database(cli, database, con):
    statement = "CREATE SCHEMA s; CREATE TABLE s.clean AS FROM patients WHERE age > 40"
    with duckdb.connect(database) as own:
        kept = own.execute(statement).fetchall()[0][0]
    done = cli("audit", database, "--table", "patients", "--after", "s.clean", "--json")
    assert [step["rows"] for step in json.loads(done.stdout)["flow"]] == [200, kept]
    con.execute(statement)
    assert rs.audit("patients", after="s.clean", connection=con).rows_kept == kept


def test_on_postgres_s3_and_delta(db, bucket, tmp_path):
    db("CREATE TABLE clean AS SELECT * FROM patients WHERE age > 40")
    kept = rs.repair(EXAMPLE, require=["age > 40", "visits > 5"])
    kept.write(on_s3 := bucket / "later.parquet")
    kept.write(delta := tmp_path / "last.delta")
    report = rs.audit(db.url, table="patients", after=["clean", on_s3, delta], id="id")
    given = pd.read_csv(EXAMPLE)
    rows = [200, (given.age > 40).sum(), *[kept.report.rows_kept] * 2]
    assert [(step.rows, step.changed or 0) for step in report.flow] == [(n, 0) for n in rows]


@pytest.mark.parametrize(
    ("flags", "code", "says"),
    [
        ([], 0, "language = Spanish loses 30 of its 50"),
        (
            ["--preserve", "language", "--tolerance", "5%"],
            1,
            "has 12.6% of the rows, and must have at least 23.8%",
        ),
        (["--preserve", "language", "--tolerance", "50%"], 0, "Every gate is passed"),
        (["--preserve", "language", "--exempt", "language:Spanish"], 0, "Every gate is passed"),
        (["--share", "language:English<=80%"], 1, "may have at most 80%"),
        (["--max-removed", "40"], 1, "41 rows went, and it allows 40"),
        (["--max-removed", "41"], 0, "Every gate is passed"),
    ],
)
def test_gates(cli, flags, code, says):
    rs.repair(EXAMPLE, fds="zip -> city", output="clean.csv")
    done = cli("audit", EXAMPLE, "--after", "clean.csv", *flags)
    assert (done.exit_code, says in " ".join(done.stdout.split())) == (code, True)


@pytest.mark.parametrize(
    ("content", "flags", "says"),
    [
        ("a,b\n1,2\n", [], "has no column of the source"),
        ("id,age\n1,2\n", ["--by", "language"], "It lacks language"),
        ("id,age\n1,old\n", ["--by", "age // 10"], "Cannot compute 'age // 10'"),
        (None, [], "Cannot compare --after b.csv"),
        ("id,age\n1,2\n", ["--html", "b.csv", "--overwrite"], "is the source"),
    ],
)
def test_a_stage_that_cannot_be_compared_is_named(cli, tmp_path, content, flags, says):
    if content:
        (tmp_path / "b.csv").write_text(content)
    done = cli("audit", EXAMPLE, "--after", "b.csv", *flags)
    assert (done.exit_code, says in done.stderr, "b.csv" in done.stderr) == (2, True, True)
    assert not content or (tmp_path / "b.csv").read_text() == content


def test_no_stage_and_empty_tables():
    table = people(50)
    with pytest.raises(rs.RepairError, match="Give the cleaned table"):
        rs.audit(table)
    emptied = rs.audit(table, after=table.head(0), preserve="sex")
    assert (bool(emptied), emptied.hardest_hit, lines(emptied, "age")[None].after) == (
        False,
        (),
        None,
    )
    assert "more rows than the stage before" in rs.audit(table.head(0), after=table).warnings[1]


def test_both_charts_are_saved_as_svg_with_users_text_as_text():
    name = "<b>&" + "W" * 150
    before = people(300).rename(columns={"sex": name})
    stages = [before.iloc[n:] for n in range(1, 31)]
    page = rs.audit(before, after=stages, by=f'"{name}"').to_html()
    files = dict(
        re.findall(r'download="(\w+)\.svg" href="data:image/svg\+xml;base64,([^"]+)"', page)
    )
    trees = {key: ElementTree.fromstring(base64.b64decode(text)) for key, text in files.items()}
    assert {key: tree.tag for key, tree in trees.items()} == dict.fromkeys(
        ("flow", "balance"), "{http://www.w3.org/2000/svg}svg"
    )
    assert "<b>&W" in "".join(trees["flow"].itertext())
    assert "<b>" not in page
    boxes = [
        [float(box.get(key)) for key in ("x", "y", "height")]
        for box in trees["flow"].iter("{http://www.w3.org/2000/svg}rect")
        if box.get("x")
    ]
    assert len(boxes) == 61
    for (x, y, height), (next_x, next_y, _) in zip(sorted(boxes), sorted(boxes)[1:], strict=False):
        assert x != next_x or y + height < next_y


def test_a_numeric_code_that_loses_its_rows_is_named_unless_the_mean_tells_it():
    table = pd.DataFrame({"hospital": np.arange(4000) % 100})
    (concern,) = rs.audit(table, after=table[table.hospital != 46]).concerns
    assert concern.message.startswith("hospital = 46 loses 40 of its 40 rows")
    (concern,) = rs.audit(table, after=table[table.hospital >= 20]).concerns
    assert concern.kind == "moved_mean"


@pytest.mark.parametrize(
    ("before", "after", "formats", "changed"),
    [
        ("['TRUE', 'FALSE', 'NA'][i % 3 + 1]", "[true, false, NULL][i % 3 + 1]", "cp", 200),
        ("['TRUE', 'FALSE', 'NA'][i % 3 + 1]", "['True', 'False', 'NA'][i % 3 + 1]", "cc", 0),
        ("if(i < 400, NULL, 'TRUE')", "if(i < 400, NULL, true)", "cp", 0),
        ("if(i < 400, 'FALSE', 'TRUE')", "if(i < 400, 'True', 'True')", "cc", 400),
        ("if(i % 3 = 0, 'nan', i::TEXT)", "if(i % 3 = 0, 'nan'::DOUBLE, i)", "cp", 0),
        ("if(i % 3 = 0, 'nan'::DOUBLE, i / 4)", "if(i % 3 = 0, 'NaN', (i / 4)::TEXT)", "pc", 0),
        ("(i / 7)::FLOAT", "(i / 7)::FLOAT::DOUBLE + if(i = 1, 1e-12, 0)", "pp", 1),
    ],
)
def test_only_a_real_edit_changes_a_truth_or_a_float(tmp_path, before, after, formats, changed):
    paths = [
        tmp_path / f"{n}.{'csv' if one == 'c' else 'parquet'}" for n, one in enumerate(formats)
    ]
    for cell, path in zip((before, after), paths, strict=True):
        duckdb.sql(f"COPY (SELECT i, {cell} AS v FROM range(600) t(i)) TO '{path}'")
    assert rs.audit(paths[0], after=paths[1], id="i").flow[-1].changed == changed


def test_a_column_is_matched_with_its_own_name_before_one_in_another_case():
    table = pd.DataFrame({"id": range(6), "A": list("xyxyxy"), "a": list("pqrpqr")})
    for stage, lacking in ((table[["id", "a"]], ["A"]), (table[["a", "A", "id"]], [])):
        report = rs.audit(table, after=stage, id="id")
        assert report.flow[-1].changed == 0
        assert [one.column for one in report.not_compared] == lacking


def test_columns_that_are_left_out_have_a_name_and_the_true_reason(tmp_path):
    table = pd.DataFrame({"id": range(3), "tags": [[1], [2], [3]]})
    table.to_csv(tmp_path / "with_index.csv")
    report = rs.audit(table, after=tmp_path / "with_index.csv")
    assert {one.column: one.reason for one in report.not_compared} == {
        "tags": "of a type that is not compared",
        "": "not in the source",
    }
    assert "'' (not in the source)" in " ".join(str(report).split())


def test_the_plot_tells_long_names_apart(tmp_path):
    question = "What is the highest level of education that was completed by the"
    values = ["University degree, bachelor", "University degree, doctorate"] * 20
    table = pd.DataFrame({f"{question} {who}": values for who in ("mother", "father")})
    rs.audit(table, after=table[3:], html=tmp_path / "page.html")
    saved = re.search('"balance.svg" href="[^,]*,([^"]*)', (tmp_path / "page.html").read_text())
    text = " ".join(" ".join(ElementTree.fromstring(base64.b64decode(saved[1])).itertext()).split())
    assert all(f"{name} = {value}" in text for name in table for value in values[:2])


@pytest.mark.parametrize("kind", ["INT", "DECIMAL(4, 0)"])
def test_a_stages_numbers_are_not_rounded_to_the_sources_type(kind):
    before = duckdb.sql(f"SELECT x, 1::{kind} AS w FROM (VALUES (0), (10), (20)) t(x)")
    after = pd.DataFrame({"x": [0, 10], "w": [0.4, 1.4]})
    found = re.findall(
        r'"weighted_after": ([\d.]+)',
        json.dumps(rs.audit(before, after=after, weight="w").to_dict()),
    )
    assert pytest.approx(14 / 1.8) in list(map(float, found))
