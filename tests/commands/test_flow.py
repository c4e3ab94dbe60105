"""--eligible, --by and the flow of a repair."""

import json
from functools import partial

import duckdb
import numpy as np
import pandas as pd
import pytest
from conftest import EXAMPLE, examples
from counts_oracle import seeds
from hypothesis import given

import rsrepair_sql as rs
from rsrepair_sql.steps.comparing import comparison
from rsrepair_sql.steps.selecting import drawing

PATIENTS = pd.read_csv(EXAMPLE)
IS_ELIGIBLE = (PATIENTS.age >= 40).to_numpy()

# For each rule: its step, whether a row breaks it beside the kept ones, and what it takes alone.
RULES = {
    "not_null": ("x", "not null: x", lambda row, kept: pd.isna(row.x), lambda t: t.x.isna().sum()),
    "require": (
        "v < 2",
        "require: v < 2",
        lambda row, kept: row.v >= 2,
        lambda t: (t.v >= 2).sum(),
    ),
    "unique": (
        "u",
        "unique: u",
        lambda row, kept: (kept.u == row.u).any(),
        lambda t: t.u.duplicated().sum(),
    ),
    "fds": (
        "k -> v",
        "k -> v",
        lambda row, kept: ((kept.k == row.k) & (kept.v != row.v)).any(),
        lambda t: len(t) - t.value_counts(["k", "v"]).groupby("k").max().sum(),
    ),
}


@examples(25)
@given(random=seeds)
def test_the_flow_is_that_of_a_walk_through_the_rows(random):
    size = 40
    table = pd.DataFrame(
        {
            **{
                name: random.integers(0, n, size)
                for name, n in (("k", 6), ("u", 45), ("g", 2), ("e", 6))
            },
            "v": random.choice(3, size, p=[0.7, 0.2, 0.1]),
            "x": np.where(random.random(size) < 0.2, np.nan, 1),
        }
    )
    names = random.permutation(list(RULES))[: random.integers(1, 5)].tolist()
    more = [{}, {"by": "g"}, {"preserve": "g"}, {"preserve": "g", "eligible": "e > 0"}][
        random.integers(4)
    ]
    result = rs.repair(
        table, **{n: RULES[n][0] for n in names}, **more, allow_empty=True, diagnostics=False
    )
    kept, study = table[result.mask], table[table.e > 0] if "eligible" in more else table
    steps = ["input", *["eligible: e > 0"] * ("eligible" in more), *(RULES[n][1] for n in names)]
    steps += ["share"] * ("preserve" in more)

    def step_of(row):
        if row.Index not in study.index:
            return 1
        broken = (RULES[n][1] for n in names if RULES[n][2](row, kept))
        return steps.index(next(broken, "share"))

    went_at = pd.Series(len(steps), table.index)
    for row in table[~result.mask].itertuples():
        went_at[row.Index] = step_of(row)
    flow = result.report.flow
    assert [(s.step, s.rows, s.removed) for s in flow] == [
        (name, (went_at > n).sum(), (went_at == n).sum()) for n, name in enumerate(steps)
    ]
    for n, step in enumerate(flow):
        left = table.g[went_at > n]
        assert [g.rows for g in step.groups] == [(left == g).sum() for g in (0, 1) if more]
    alone = {step.step: step.alone for step in flow}
    assert [alone[RULES[n][1]] for n in names] == [RULES[n][3](study) for n in names]


def test_flags_and_a_files_rules_keep_their_written_order(cli, tmp_path):
    (tmp_path / "r.toml").write_text(
        'unique = ["id"]\nnot_null = ["zip"]\neligible = ["age > 20"]\nby = ["language"]'
    )
    flags = [
        "--require",
        "age < 80",
        "--fd=zip -> city",
        "--rules",
        "r.toml",
        "--require",
        "visits > 1",
    ]
    report = json.loads(cli("repair", EXAMPLE, *flags, "--json").stdout)
    assert [step["step"] for step in report["flow"]] == [
        *("input", "eligible: age > 20", "require: age < 80", "zip -> city"),
        *("unique: id", "not null: zip", "require: visits > 1"),
    ]
    assert [one["rule"] for one in report["removed_by"]][:2] == [
        "eligible: age > 20",
        "not null: zip",
    ]
    assert [group["value"] for group in report["flow"][-1]["groups"]] == ["English", "Spanish"]
    assert "Share after step" in cli("repair", EXAMPLE, *flags).stdout


@pytest.mark.parametrize("few_rows", [0, 10_000])
@pytest.mark.parametrize(
    "more", [{"id": "id"}, {"id": "id", "reweight": "w", "unique": "age, visits"}]
)
def test_a_repair_is_that_of_the_eligible_rows(monkeypatch, few_rows, more):
    monkeypatch.setattr(drawing, "_FEW_ROWS", few_rows)
    rules = {"fds": "zip -> city", "preserve": "language", **more}
    whole = rs.repair(PATIENTS, eligible="age >= 40", **rules, explain=True)
    part = rs.repair(PATIENTS[IS_ELIGIBLE], **rules)
    assert whole.kept.fetchall() == part.kept.fetchall()
    assert PATIENTS.id[whole.mask].tolist() == whole.kept.df().id.tolist()
    for key in ("groups", "balance", "hardest_hit", "reweighting", "objective"):
        assert getattr(whole.report, key) == getattr(part.report, key)
    removed, report = whole.removed.df(), whole.report
    assert removed.id.tolist() == PATIENTS.id[~whole.mask].tolist()
    assert ((removed._rsrepair_reason == "eligible: age >= 40") == (removed.age < 40)).all()
    assert (report.rows_in, report.rows_eligible) == (200, IS_ELIGIBLE.sum())
    assert report.rows_removed == len(removed) == sum(one.rows for one in report.removed_by)


def test_weights_put_the_preserved_shares_back_in_the_weighted_balance():
    report = rs.repair(
        PATIENTS, fds="zip -> city", preserve="language", reweight="w", tolerance="40%"
    ).report
    (spanish,) = (line for line in report.balance if line.value == "Spanish")
    assert (spanish.smd < -0.1, spanish.weighted_smd, spanish.weighted_after) == (True, 0, 0.25)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_every_row_is_written_once_and_the_limit_is_of_the_eligible(cli, suffix):
    rs.repair(EXAMPLE, unique="id", output=f"given.{suffix}")
    outputs = ["-o", f"kept.{suffix}", "--removed", f"gone.{suffix}"]
    done = cli(
        "repair", f"given.{suffix}", "--eligible", "age >= 40", "--max-removed", "0", *outputs
    )
    assert f"Kept {IS_ELIGIBLE.sum()} of {IS_ELIGIBLE.sum()} eligible rows" in done.stdout
    read_excel = partial(pd.read_excel, engine="openpyxl")
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": read_excel}[suffix]
    kept, gone = (read(f"{name}.{suffix}").id.astype(int).tolist() for name in ("kept", "gone"))
    assert (kept, gone) == (PATIENTS.id[IS_ELIGIBLE].tolist(), PATIENTS.id[~IS_ELIGIBLE].tolist())


def test_in_place_the_ineligible_rows_are_saved(database):
    report = rs.repair(database, eligible="age >= 40", fds="zip -> city", in_place=True).report
    with duckdb.connect(database) as con:
        counts = [len(con.table(name)) for name in ("patients", "patients_removed")]
    assert counts == [report.rows_kept, 200 - report.rows_kept]


def test_in_place_on_postgres_too(db):
    report = rs.repair(
        db.url, table="patients", eligible="age >= 40", fds="zip -> city", in_place=True
    ).report
    counts = [db(f"SELECT count(*) FROM {name}")[0][0] for name in ("patients", "patients_removed")]
    assert counts == [report.rows_kept, 200 - report.rows_kept]


@pytest.mark.parametrize(
    ("rules", "error", "says"),
    [
        ({"eligible": "age > 500"}, rs.NoRepairError, "No row meets age > 500"),
        ({"eligible": "age > 40", "protect": "age < 41"}, rs.NoRepairError, "protected rows"),
        ({"eligible": "age"}, rs.RepairError, "is no condition"),
        ({"eligible": "agee > 1"}, rs.RepairError, "agee"),
        ({"unique": "id", "by": "n"}, rs.RepairError, "n has more than 1,000 values"),
    ],
)
def test_refusals(rules, error, says):
    table = pd.concat([PATIENTS] * 6).assign(n=range(1200))
    with pytest.raises(error, match=says):
        rs.repair(table, **rules)


def test_an_unknown_condition_is_not_eligible():
    table = pd.DataFrame({"age": [30, None, 10]})
    assert rs.repair(table, eligible="age >= 20").mask.tolist() == [True, False, False]


def test_the_other_commands_go_by_the_eligible_rows(con):
    rules, part = {"fds": "zip -> city", "preserve": "language"}, PATIENTS[IS_ELIGIBLE]
    only = {**rules, "eligible": "age >= 40"}
    assert rs.check(PATIENTS, **only).dependencies == rs.check(part, **rules).dependencies
    assert rs.conflicts(PATIENTS, **only).total == rs.conflicts(part, **rules).total
    assert rs.cost(PATIENTS, **only).deletion_overhead == rs.cost(part, **rules).deletion_overhead
    for dialect in ("duckdb", "postgres"):
        query = rs.check_sql("patients", **only, dialect=dialect)
        assert len(con.sql(query)) == rs.check(part, **rules).dependencies[0].rows_involved
    mended = rs.mend(PATIENTS, **only).mended.df()
    assert mended.city[IS_ELIGIBLE].tolist() == rs.mend(part, **rules).mended.df().city.tolist()
    assert mended.city[~IS_ELIGIBLE].tolist() == PATIENTS.city[~IS_ELIGIBLE].tolist()


def test_a_repair_names_a_group_among_many_and_says_when_it_samples(monkeypatch):
    random = np.random.default_rng(0)
    born = np.where(np.arange(8000) % 40, random.integers(0, 90, 8000).astype(str), "Ireland")
    goes = random.random(8000) < np.where(born == "Ireland", 0.5, 0.02)
    table = pd.DataFrame({"born": born, "x": np.where(goes, None, 1)})
    exact = rs.repair(table, not_null="x").report
    assert exact.sampled_rows is None
    assert (
        f"born = Ireland loses {goes[born == 'Ireland'].sum()} of its 200"
        in exact.concerns[0].message
    )
    monkeypatch.setattr(comparison, "_SAMPLE_ROWS", 4000)
    sampled = rs.repair(table, not_null="x").report
    assert "born = Ireland loses about" in sampled.concerns[0].message
    assert f"a sample of {sampled.sampled_rows:,} rows" in " ".join(repr(sampled).split())
    quick = rs.repair(table, not_null="x", diagnostics=False).report
    assert (quick.balance, quick.hardest_hit, quick.flow) == ((), (), exact.flow)
