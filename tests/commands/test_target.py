"""--target, --max-weight and --flag."""

import json
import re
from dataclasses import replace
from fractions import Fraction

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import EXAMPLE, examples
from hypothesis import given
from hypothesis import strategies as st
from ipfn.ipfn import ipfn
from oracle import cases
from scipy.optimize import linprog

import rsrepair_sql as rs

PEOPLE = pd.DataFrame({"sex": ["F"] * 30 + ["M"] * 70, "age": range(100)})
HALVES = pd.DataFrame({"column": "sex", "value": ["F", "M"], "count": [500, 500]})


def survey(seed, rows=400):
    """A sample with design weights, and a population's margins that it misses."""
    random = np.random.default_rng(seed)
    sizes = {"a": 2, "b": 3, "c": 4}
    table = pd.DataFrame({name: random.integers(size, size=rows) for name, size in sizes.items()})
    table["d"] = random.lognormal(sigma=0.7, size=rows).round(2) + 0.01
    margins = {name: 1e6 * random.dirichlet([6] * size) for name, size in sizes.items()}
    lines = [(name, *line) for name, own in margins.items() for line in enumerate(own)]
    return table, margins, pd.DataFrame(lines, columns=["column", "value", "count"])


@examples(25)
@given(case=cases(), counts=st.lists(st.integers(1, 9), min_size=4, max_size=4))
def test_a_repair_to_a_target_is_the_brute_forces(case, counts):
    case = replace(case.without_shares(), majority=None)
    wanted = dict(zip({row["g"]: None for row in case.rows}, counts, strict=False))
    target = pd.DataFrame({"g": pd.Series(list(wanted), dtype=object), "n": list(wanted.values())})

    def holds(kept):
        floors = {g: Fraction(n, sum(wanted.values())) * len(kept) // 1 for g, n in wanted.items()}
        return all(sum(row["g"] == g for row in kept) >= n for g, n in floors.items())

    rules = case.rules() | {"preserve": "g", "target": target, "target_weight": "n"}
    if case.rows:
        result = rs.repair(case.table(), **rules, allow_empty=True)
        kept = [row for row, stays in zip(case.rows, result.mask, strict=True) if stays]
        assert holds(kept)
        assert result.report.optimal
        assert len(kept) == max(len(one) for one in case.consistent_subsets() if holds(one))


@pytest.mark.filterwarnings("ignore:.*:DeprecationWarning")
@pytest.mark.parametrize("seed", range(3))
def test_raking_to_a_target_agrees_with_ipfn(seed):
    table, margins, target = survey(seed)
    result = rs.repair(table, preserve=list(margins), target=target, weight="d", reweight="w")
    cells = np.zeros((2, 3, 4))
    np.add.at(cells, (table.a, table.b, table.c), table.d)
    fitting = ipfn(
        cells.copy(),
        list(margins.values()),
        [[0], [1], [2]],
        convergence_rate=1e-12,
        rate_tolerance=0,
    )
    expected = table.d * (fitting.iteration() / cells)[table.a, table.b, table.c]
    assert result.mask.all()
    assert result.kept.df().w.to_numpy() == pytest.approx(expected, rel=1e-6)
    figures = result.report.reweighting
    assert figures.design_effect == pytest.approx(400 * (expected**2).sum() / 1e12)
    for group in result.report.groups:
        assert group.weighted_after == pytest.approx(group.target)
        own = table.d[table[group.column] == int(group.value)]
        assert group.weighted_before == pytest.approx(own.sum() / table.d.sum())


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(12))
def test_the_smallest_cap_is_that_of_a_linear_program_and_holds_with_the_margins(seed):
    table, margins, target = survey(seed, rows=150)
    rules = {"preserve": list(margins), "target": target, "weight": "d", "reweight": "w"}
    # A weight for each row, and then the cap, which is to be least.
    members = [np.append(table[c] == v, 0) for c, own in margins.items() for v in range(len(own))]
    least = linprog(
        np.append(np.zeros(150), 1),
        A_ub=np.column_stack([np.eye(150), -np.ones(150)]),
        b_ub=np.zeros(150),
        A_eq=members,
        b_eq=np.concatenate(list(margins.values())) * 150 / 1e6,
    ).fun
    with pytest.raises(rs.NoRepairError, match="smallest cap") as refusal:
        rs.repair(table, **rules, max_weight=least - 0.01)
    advised = float(re.search(r"--max-weight ([0-9.]+[0-9])", str(refusal.value))[1])
    assert least - 1e-6 <= advised <= least + 0.02
    for cap in (advised, advised + 0.7):
        result = rs.repair(table, **rules, max_weight=cap)
        kept = result.kept.df()
        assert 0 < kept.w.min() <= kept.w.max() <= cap * kept.w.mean() * (1 + 1e-7)
        at_cap = np.isclose(kept.w, cap * kept.w.mean(), rtol=1e-7, atol=0)
        assert result.report.reweighting.capped_rows == at_cap.sum()
        for column, wanted in margins.items():
            assert kept.groupby(column).w.sum().to_numpy() == pytest.approx(wanted)


def test_a_cap_holds_where_exempt_groups_move_the_mean():
    table = pd.DataFrame({"g": list("aaaabbbbcc"), "d": [1, 1, 1, 9, 1, 2, 3, 4, 1, 30]})
    rules = {"preserve": "g", "exempt": "g:c", "weight": "d", "reweight": "w", "max_weight": 2}
    kept = rs.repair(table, **rules, tolerance="100%").kept.df()
    assert kept.w.max() == pytest.approx(2 * kept.w.mean())
    assert kept.groupby("g").w.sum()[:2].tolist() == pytest.approx([12, 10])


@pytest.mark.parametrize(
    ("text", "flags", "total"),
    [
        ("column,value,count\nsex,F,500\nsex,M,500", [], 1000),
        ('Column,Value,Count\nSex,F,"1,500,000"\nSex,M,"1,500,000"', [], 3e6),
        ("column,value,count\nsex,F,0.5\nsex,M,0.5", [], 100),
        ("column,value,share\nsex,F,0.499\nsex,M,0.499", [], 100),
        ("column;value;share\nsex;F;50,1 %\nsex;M;50,1 %", [], 100),
        ("column,value,people\nsex,F,7\nsex,M,7", ["--target-weight", "people"], 14),
        (
            'column,value,count\nsex,F,"1,500"\nsex,M,"1,500"',
            ["--target-weight", "replace(count, ',', '')::DOUBLE"],
            3000,
        ),
        ("sex,town\nF,a\nM,a\nF,b\nM,c", [], 4),
        ("sex,n\nF,2\nM,5\nF,3\nX,0", ["--target-weight", "n"], 10),
        ("sex,n\nF,2\nM,5", ["--target-weight", "1"], 2),
        ("sex,percent\nF,50\nM,50", ["--target-weight", "percent"], 100),
    ],
)
def test_every_form_of_a_target_gives_its_shares_and_its_total(cli, tmp_path, text, flags, total):
    PEOPLE.to_csv("people.csv", index=False)
    (tmp_path / "target.csv").write_text(text + "\n")
    job = ["repair", "people.csv", "--preserve", "sex", "--target", "target.csv", *flags]
    assert json.loads(cli(*job, "--json").stdout)["rows_kept"] == 61
    assert cli(*job, "--reweight", "w", "-o", "out.csv").exit_code == 0
    assert pd.read_csv("out.csv").groupby("sex").w.sum().tolist() == pytest.approx([total / 2] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("column,value,share\nsex,F,0.4\nsex,M,0.5", "add up to 90%"),
        ("column,value,count\nsex,F,4\nsex,M,5\nsex,F,1", "2 lines for sex = F"),
        ("column,value,count\nsex,F,4\nsex,M,-5", "negative or no number at sex, M"),
        ("column,value,count\nsex,F,4\nsex,M,", "missing, negative"),
        ("column,value,count\nsex,F,0\nsex,M,0", "counts nobody"),
        ("column,value,count\nSexx,F,4", "no line for sex.*Did you mean 'Sexx'"),
        ("column,value,count\nsex,F,4\nsex,Male,5", "target has sex = Male.*'M'"),
        ("column,value,count\nsex,F,4\nsex,M,0", 'has sex = M.*counts 0.*--exempt "sex:M"'),
        ("column,value,count\nsex,F,4", 'table has sex = M.*has not.*--exempt "sex:M"'),
        ("column,value,count\nsex,F,4\nsex,M,5\nSex,M,5", "2 lines for sex = M"),
        ('column,value,count\nsex,F,"4,000"\nsex,M,"5,000"', "--target-weight must.*replace"),
        ('sex,n\nF,"600,000"\nM,"400,000"', "--target-weight n"),
        ("sex,folks\nF,600\nM,(X)", "--target-weight folks"),
        ("sex,town,pop_2020\nF,a,600\nF,b,100\nM,a,400", "--target-weight pop_2020"),
        ("column,value\nsex,F", "neither count nor share"),
        ("gender\nF", "no column 'sex'"),
        ("sex,folks\nF,4\nM,9", "--target-weight folks"),
    ],
)
def test_a_bad_target_is_refused_with_its_cause(tmp_path, text, message):
    (target := tmp_path / "target.csv").write_text(text + "\n")
    with pytest.raises(rs.RepairError, match=f"(?s){message}") as refusal:
        rs.repair(PEOPLE, preserve="sex", target=target)
    assert not isinstance(refusal.value, rs.NoRepairError)


def test_two_spellings_of_a_value_add_up_in_rows_and_are_refused_in_margins():
    table, values = PEOPLE.assign(odd=PEOPLE.age % 2), ["0", "1", "1.0"]
    lines = pd.DataFrame({"column": "odd", "value": values, "count": 5})
    with pytest.raises(rs.RepairError, match="2 lines for odd = 1"):
        rs.check(table, preserve="odd", target=lines)
    report = rs.check(table, preserve="odd", target=pd.DataFrame({"odd": values}))
    assert [group.target for group in report.groups] == pytest.approx([1 / 3, 2 / 3])


def test_lines_of_margins_are_not_one_person_each():
    with pytest.raises(rs.RepairError, match="Drop --target-weight 1"):
        rs.check(PEOPLE, preserve="sex", target=HALVES, target_weight="1")


@pytest.mark.parametrize("freeing", [{}, {"min_group": 5}, {"exempt": "sex:Total"}])
def test_a_line_of_totals_never_doubles_the_population(freeing):
    lines = pd.DataFrame({"column": "sex", "value": ["F", "M", "Total"], "count": [6, 4, 10]})
    with pytest.raises(rs.RepairError, match="sex = Total, which looks like a total") as refusal:
        rs.repair(PEOPLE, preserve="sex", target=lines, reweight="w", **freeing)
    assert "--exempt" not in str(refusal.value)


def test_a_warning_says_how_much_of_the_target_has_rows():
    lines = pd.DataFrame({"column": "sex", "value": ["F", "M", "All other"], "count": [4, 4, 2]})
    (warning,) = rs.check(PEOPLE, preserve="sex", target=lines, min_group=5).warnings
    assert warning.endswith("of which they are 80.0%.")


def test_keeping_every_sound_row_is_optimal_whatever_digits_the_weights_have():
    table = PEOPLE.assign(d=np.random.default_rng(0).uniform(1e3, 1e5, 100))
    rules = {"require": "age > 3", "weight": "d", "preserve": "sex", "target": HALVES}
    report = rs.repair(table, **rules, reweight="w").report
    assert (report.rows_kept, report.optimal, report.warnings) == (96, True, ())
    assert report.upper_bound == report.objective == pytest.approx(table.d[4:].sum())
    assert not rs.repair(table, **rules).report.optimal


def test_totals_that_differ_by_rounding_are_scaled_and_others_refused():
    table = PEOPLE.assign(odd=PEOPLE.age % 2)
    lines = {"column": ["sex", "sex", "odd", "odd"], "value": ["F", "M", "0.0", "1.0"]}
    rules = {"preserve": ["sex", "odd"], "reweight": "w"}
    near = pd.DataFrame(lines | {"count": [500, 500, 251, 753]})
    kept = rs.repair(table, **rules, target=near).kept.df()
    assert kept.groupby("odd").w.sum().tolist() == pytest.approx([250, 750])
    with pytest.raises(rs.RepairError, match="add up to 1,000, and those of odd to 1,020"):
        rs.repair(table, **rules, target=pd.DataFrame(lines | {"count": [500, 500, 260, 760]}))


def test_intersections_and_expressions_match_in_both_forms():
    table = PEOPLE.assign(odd=PEOPLE.age % 2)
    cells = pd.DataFrame({"sex": list("FFMM"), "age": [0, 1, 0, 1], "n": [1, 2, 3, 4]})
    lines = {"column": "odd, sex", "value": ["0, F", "1, F", "0, M", "1, M"], "count": cells.n}
    for rules in (
        {"preserve": "sex, age % 2", "target": cells, "target_weight": "n"},
        {"preserve": "sex, odd", "target": pd.DataFrame(lines)},
    ):
        kept = rs.repair(table, **rules, reweight="w").kept.df()
        assert kept.groupby(["sex", "odd"]).w.sum().tolist() == pytest.approx([1, 2, 3, 4])


def test_a_value_on_one_side_needs_no_match_once_it_has_no_floor():
    table = PEOPLE.assign(sex=PEOPLE.sex.mask(PEOPLE.age >= 90), odd=PEOPLE.age % 2)
    more = {"column": ["sex", "odd", "odd"], "value": ["X", "0", "1"], "count": [10, 505, 505]}
    rules = {"preserve": ["sex", "odd"], "target": pd.concat([HALVES, pd.DataFrame(more)])}
    for freeing in ({"exempt": ["sex:NULL", "sex:X"]}, {"min_group": 11}):
        result = rs.repair(table, **rules, **freeing, reweight="w")
        totals = result.kept.df().groupby("sex", dropna=False).w.sum()
        assert totals.tolist() == pytest.approx([454.5, 454.5, 101])
        assert len(result.report.warnings) == 2
        assert rs.repair(table, **rules, **freeing).mask[90:].sum() >= 6


def test_ineligible_people_in_a_target_get_advice_that_works():
    target = pd.DataFrame({"sex": list("FFM"), "age": [5, 30, 30], "n": [8, 1, 1]})
    rules = {"preserve": "sex", "eligible": "age >= 20", "target": target}
    (warning,) = rs.check(PEOPLE, **rules, target_weight="n").warnings
    advised = re.search('--target-weight "(.*)"', warning)[1]
    report = rs.check(PEOPLE, **rules, target_weight=advised)
    assert ([group.target for group in report.groups], report.warnings) == ([0.5, 0.5], ())


def test_check_audit_and_cost_go_by_the_target():
    rules = {"preserve": "sex", "target": HALVES}
    repaired = rs.repair(PEOPLE, **rules)
    assert "Target" in str(repaired)
    assert not (broken := rs.check(PEOPLE, **rules, weight="age"))
    assert [(one.rule, one.rows) for one in broken.shares] == [("target: sex", 30)]
    assert broken.groups[0].weighted == pytest.approx(435 / 4950)
    assert rs.check(PEOPLE, **rules, tolerance="40%")
    assert rs.check(repaired, **rules)
    assert rs.audit(PEOPLE, after=repaired, **rules)
    assert not rs.audit(PEOPLE, after=PEOPLE, **rules)
    sweep = rs.cost(PEOPLE, **rules, sweep=True, max_weight=1.5).sweep
    assert (sweep[0].rows_kept, sweep[-1].rows_kept, sweep[-1].effective_rows) == (61, 100, None)


def test_a_rules_file_has_the_keys_and_its_target_is_never_replaced(cli, tmp_path):
    (tmp_path / "study").mkdir()
    HALVES.to_csv("study/census.csv", index=False)
    PEOPLE.to_csv("people.csv", index=False)
    (tmp_path / "study/rules.toml").write_text(
        'preserve = ["sex"]\nrequire = ["age > 0"]\ntarget = "census.csv"\nreweight = "w"\n'
        'max_weight = 3\nflag = "kept"'
    )
    job = ["people.csv", "--rules", "study/rules.toml"]
    assert cli("repair", *job, "-o", "out.csv").exit_code == 0
    out = pd.read_csv("out.csv")
    assert (len(out), out.w.sum(), out.kept.sum()) == (100, pytest.approx(1000), 99)
    for command in (["cost"], ["mend"], ["conflicts"], ["check", "--max-removed", "1"]):
        assert cli(*command, *job).exit_code == 0
    assert cli("repair", *job, "-o", "study/census.csv", "--overwrite").exit_code == 2
    assert len(pd.read_csv("study/census.csv")) == 2


def test_a_target_may_be_a_table_of_the_sources_database(database):
    with duckdb.connect(database) as con:
        con.execute("CREATE TABLE census AS SELECT DISTINCT language FROM patients")
    report = rs.repair(database, table="patients", preserve="language", target="census").report
    assert [group.after for group in report.groups] == [51, 50]


@pytest.mark.parametrize("reweight", [None, "w"])
@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx", "duckdb"])
def test_the_flag_gives_every_row_in_order_also_the_ineligible(tmp_path, suffix, reweight):
    source, out = tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    rs.repair(EXAMPLE, unique="id", output=source)
    rules = {"fds": "zip -> city", "preserve": "language", "eligible": "age >= 30"}
    result = rs.repair(source, **rules, reweight=reweight, flag="kept", output=out)
    written = rs.repair(out, unique="id").kept.df()
    assert list(written.columns[6:]) == [*filter(None, [reweight]), "kept"]
    assert written.id.astype(int).tolist() == pd.read_csv(EXAMPLE).id.tolist()
    assert (written.kept.astype(str).str.lower() == "true").tolist() == result.mask.tolist()
    assert result.kept.df().kept.tolist() == result.mask.tolist()
    assert 0 < result.mask.sum() == result.report.rows_kept < result.report.rows_eligible < 200
    if reweight:
        assert ((written.w.astype(float) > 0) == result.mask).all()
    if suffix == "xlsx":
        assert list(openpyxl.load_workbook(out).active.values)[1][-1] is bool(result.mask[0])


def test_the_flag_and_a_target_on_postgres(db):
    db("CREATE TABLE census AS SELECT DISTINCT language FROM patients")
    rules = {"fds": "zip -> city", "preserve": "language", "target": "census", "flag": "kept"}
    result = rs.repair(db.url, table="patients", **rules, reweight="w", output_table="out")
    assert db("SELECT count(*), count(*) FILTER (WHERE kept), round(sum(w)) FROM out") == [
        (200, result.report.rows_kept, 2)
    ]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"unique": "age", "target": HALVES}, "Name each with --preserve"),
        ({"preserve": "sex", "target_weight": "n"}, "Add --target"),
        ({"preserve": "sex", "max_weight": 2}, "Add --reweight"),
        ({"preserve": "sex", "reweight": "w", "max_weight": 0.5}, "1 or more"),
        ({"preserve": "sex", "flag": "Age"}, "has a column 'age' already"),
        ({"preserve": "sex", "flag": "w", "reweight": "W"}, "one name"),
        ({"preserve": "sex", "flag": "kept", "in_place": True}, "--flag adds a column"),
    ],
)
def test_flags_that_do_not_fit_together_are_refused(keywords, message):
    with pytest.raises(rs.RepairError, match=message):
        rs.repair(PEOPLE, **keywords)


def test_reports_show_a_surveys_codes_with_their_labels_and_a_target_may_have_either(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat", reason="needs the stats extra")
    table = PEOPLE.assign(sex=PEOPLE.sex.map({"F": 2, "M": 1}))
    labels = {"sex": {1: "M", 2: "F"}}
    pyreadstat.write_sav(table, path := str(tmp_path / "survey.sav"), variable_value_labels=labels)
    for target in (HALVES, HALVES.assign(value=[2.0, 1.0])):
        report = rs.repair(path, preserve="sex", target=target).report
        assert [(one.value, one.after) for one in report.groups] == [("1", 31), ("2", 30)]
    assert "sex = 2 (F)" in str(report)
    assert "The rules see codes, not their labels. In sex, 1 is M, 2 is F." in str(report)
    assert report.to_dict()["labels"][1] == {"column": "sex", "value": "2", "label": "F"}
    hit = rs.audit(path, after=table[table.age >= 20], by="sex")
    assert "sex = 2 (F) loses 20 of its 30 rows" in str(hit)
    with pytest.raises(rs.RepairError, match="write 2 for F"):
        rs.check(path, shares="sex:F>=40%")
    renamed = rs.check(path, query="SELECT sex AS s, sex + 1 AS t FROM source", preserve=["s", "t"])
    assert {one.column for one in renamed.labels} == {"s"}


@pytest.mark.parametrize("follow", [{}, {"id": "id"}])
def test_an_audit_of_flagged_rows_sees_those_that_went(tmp_path, follow):
    rows = pd.DataFrame({"id": range(10), "x": [None] * 3 + [1] * 7})
    result = rs.repair(rows, not_null="x", flag="kept", output=tmp_path / "out.csv")
    for stage in ({"after": result}, {"after": tmp_path / "out.csv", "flag": "kept"}):
        assert not rs.audit(rows, max_removed=2, **stage, **follow)
        assert rs.audit(rows, max_removed=3, **stage, **follow)


def test_a_rules_file_takes_a_target_weight_of_one(tmp_path):
    (tmp_path / "r.toml").write_text('preserve = "sex"\ntarget_weight = 1')
    rows, people = pd.DataFrame({"sex": ["F"] * 30 + ["M"] * 10}), pd.DataFrame({"sex": list("FM")})
    assert rs.repair(rows, rules=tmp_path / "r.toml", target=people).report.rows_kept == 21
