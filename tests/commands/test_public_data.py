"""Known answers on the paper's files."""

import pytest

import rsrepair_sql as rs
from benchmarks.paper import SETTINGS
from benchmarks.tables import exact_shares


def rules(setting):
    fds, column = SETTINGS[setting]
    return {"fds": fds, "shares": exact_shares(column, 80)}


@pytest.mark.parametrize(
    ("name", "with_shares", "without", "cleansed"),
    [
        ("acs/chain_10000_0.05.csv", 7160, 8643, 7160),
        ("acs/chain_10000_0.1.csv", 5350, 7521, 5350),
        ("acs/nonchain_4000_0.05.csv", 1725, 2823, 1650),
        ("acs/nonchain_10000_0.05.csv", 3960, 6987, 3885),
        ("acs/nonchain_10000_0.1.csv", 1755, None, 1685),
        ("compas/nonchain_4000_0.1.parquet", 1410, 2362, 1395),
        ("compas/nonchain_10000_0.05.parquet", 5205, 7560, None),
    ],
)
@pytest.mark.slow_after(2)
def test_optima_and_the_authors_fd_cleanser(data, name, with_shares, without, cleansed):
    given = rules(name.split("_")[0].replace("/", " "))
    cost = rs.cost(data / name, time_limit=600, **given)
    assert (cost.exact, cost.with_shares.rows_kept) == (True, with_shares)
    assert without in (None, cost.without_shares.rows_kept)
    if cleansed:
        assert rs.repair(
            data / name, algorithm="fd-cleanser", **given
        ).report.rows_kept == pytest.approx(cleansed, rel=0.03)
    else:
        assert round(cost.deletion_overhead, 3) == 1.965


@pytest.mark.parametrize(("kind", "optimum"), [("chain", 315), ("nonchain", 290)])
def test_the_authors_example_with_their_rule_files(data, kind, optimum):
    files = {
        "fd_file": data / f"rule-files/acs_{kind}_fdset.txt",
        "share_file": data / "rule-files/acs_nativity_rc.txt",
    }
    results = {one.algorithm: one for one in rs.compare(data / "acs/example.csv", **files).results}
    assert results["auto"].rows_kept == results["global-ilp"].rows_kept == optimum
    assert results["ilp-baseline"].before_post_clean.rows_kept == 388
    assert (
        min(results[name].rows_kept for name in ("lp-greedy-rounding", "lp-repr-rounding")) >= 270
    )
    assert results["fd-cleanser"].rows_kept == pytest.approx(
        275 if kind == "nonchain" else 315, rel=0.03
    )
