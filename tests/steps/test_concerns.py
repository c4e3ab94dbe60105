"""Tables on which the optimum is one that nobody would accept. The default report must say why."""

import json
import shlex

import pandas as pd
import pytest

import rsrepair_sql as rs

ZIP = ["--fd", "zip -> city"]


def table(*blocks, columns="zip city"):
    """Each block is a number of rows and their cells."""
    rows = [cells for count, *cells in blocks for _ in range(count)]
    return pd.DataFrame(rows, columns=columns.split())


@pytest.fixture
def run(cli, tmp_path):
    """The default report as one line of text, and as JSON."""

    def run(frame, *flags):
        frame.to_csv(tmp_path / "a.csv", index=False)
        text, data = (cli("repair", "a.csv", *flags, *more) for more in ([], ["--json"]))
        assert text.exit_code == 0, text.stderr
        return " ".join(text.stdout.split()), json.loads(data.stdout)

    return run


def advice(report, kind):
    (concern,) = [one for one in report["concerns"] if one["kind"] == kind]
    return shlex.split(concern["flags"]), concern["rows_kept"]


INSPECTIONS = table(
    *((100, f"{zip_code}", "Chicago") for zip_code in range(1, 10)),
    (60, "10", "Chicago"),
    (4, "10", None),
    (1, "11", None),
)


def test_a_blank_city_that_would_wipe_out_a_zip_code(run):
    flags = [*ZIP, "--preserve", "city"]
    text, report = run(INSPECTIONS, *flags)
    assert "A majority is overruled to hold the share of city = NULL" in text
    assert "zip = 10 keeps NULL (4 rows) and loses Chicago (60)" in text
    assert "A missing value wins" in text
    assert '--exempt "city:NULL" keeps 961 rows' in text
    assert "The shares cost at least 56 rows" in text
    assert text.index("overruled") < text.index("Group Before")
    assert report["decisions"]["examples"][0]["options"] == [
        {"values": ["Chicago"], "before": 60, "after": 0},
        {"values": [None], "before": 4, "after": 4},
    ]
    more, promised = advice(report, "costly_group")
    _, followed = run(INSPECTIONS, *flags, *more)
    assert (followed["rows_kept"], followed["concerns"], followed["share_cost"]) == (
        promised,
        [],
        0,
    )
    assert [group["exempt"] for group in followed["groups"]] == [False, True]


@pytest.mark.parametrize(
    ("typos", "expected"),
    [
        (["AK-*"], ["--exempt", "state:AK-*"]),
        (["AK-*", "A K", "$AK", 'Ak"!'], ["--min-group", "5"]),
    ],
)
def test_typos_in_a_share_column_that_would_cost_most_of_the_table(run, typos, expected):
    blocks = [(300, "907", "AK"), (400, "205", "AL"), (500, "479", "AR")]
    frame = table(*blocks, *((4, "907", typo) for typo in typos), columns="code state")
    flags = ["--fd", "code -> state", "--preserve", "state"]
    text, report = run(frame, *flags)
    assert report["rows_kept"] < 310
    assert "Most of the table goes" in text
    assert "higher --tolerance" not in text
    assert advice(report, "costly_group") == (expected, 1200)
    assert run(frame, *flags, *expected)[1]["rows_kept"] == 1200


@pytest.mark.parametrize("typo", ["$HOME", "it's", 'a"b', " ", "NULL", "a:b, c", "`x`\\"])
@pytest.mark.slow_after(2)
def test_the_advised_flag_survives_any_spelling(run, typo):
    frame = table((300, "1", "AK"), (400, "2", "AL"), (4, "1", typo), columns="code state")
    flags = ["--fd", "code -> state", "--preserve", "state"]
    more, promised = advice(run(frame, *flags)[1], "costly_group")
    assert run(frame, *flags, *more)[1]["rows_kept"] == promised == 700


def test_a_missing_state_that_would_keep_the_wrong_rows(run):
    blocks = [
        block
        for brewery in range(40)
        for block in (
            (8, brewery, "Bend", "OR" if brewery % 2 else "CO"),
            (1, brewery, "Bend OR", None),
        )
    ]
    frame = table(*blocks, columns="brewery city state")
    flags = ["--fd", "brewery -> city, state", "--preserve", "state"]
    text, report = run(frame, *flags)
    assert report["decisions"]["missing_won"] == report["decisions"]["overruled"] > 10
    assert "keeps Bend OR, NULL (1 row) and loses Bend, " in text
    more, promised = advice(report, "costly_group")
    followed = run(frame, *flags, *more)[1]
    assert (more, followed["rows_kept"], promised) == (["--exempt", "state:NULL"], 320, 320)
    assert followed["decisions"]["missing_won"] == 0


def test_two_towns_in_one_zip_code(run):
    typos = [
        block for n in range(10) for block in ((99, f"{n}", f"Town {n}"), (1, f"{n}", f"Twon {n}"))
    ]
    frame = table(*typos, (500, "27", "Big"), (1, "27", "Bgi"), (30, "27", "O'Small"))
    text, report = run(frame, *ZIP)
    assert "the rule may be false" in text
    assert "zip = 27 keeps Big (500 rows) and loses O'Small (30)" in text
    assert report["decisions"]["systematic"] == 1
    followed = run(frame, *advice(report, "systematic")[0])[1]
    assert (followed["rows_removed"], followed["concerns"]) == (11, [])


def test_typos_at_the_usual_rate_are_no_concern(run):
    frame = table(*(block for n in range(10) for block in ((200, n, "Town"), (6, n, "Twon"))))
    assert run(frame, *ZIP)[1]["concerns"] == []


def test_an_arrow_the_wrong_way_round(run):
    frame = table(*((5, n, f"Town {n // 20}") for n in range(60)), (1, 0, "Twon"))
    text, report = run(frame, "--fd", "city -> zip")
    assert report["concerns"][0]["kind"] == "most_removed"
    assert 'wrong way round? --fd "zip -> city" alone would take 1.' in text
    assert run(frame, *advice(report, "most_removed")[0])[1]["rows_removed"] == 1


def test_a_tie_is_a_concern_unless_the_user_has_broken_it(run):
    frame = table((2, 1, "A", 1), (2, 1, "B", 3), columns="zip city w")
    assert "A tie is broken" in run(frame, *ZIP)[0]
    for flags in (["--weight", "w"], ["--protect", "city = 'B'"]):
        report = run(frame, *ZIP, *flags)[1]
        assert (report["decisions"]["tied"], report["concerns"]) == (1, [])


def test_a_majority_that_the_advised_flag_would_save(run):
    frame = table(
        (8, 1, "A", "M"),
        (2, 1, "B", "F"),
        (2, 2, "C", "M"),
        (1, 3, "D", "F"),
        columns="zip city sex",
    )
    flags = [*ZIP, "--share", "sex:F>=50%"]
    assert "--majority 80% would forbid it" in run(frame, *flags)[0]
    text, report = run(frame, *flags, "--majority", "80%")
    assert (report["rows_kept"], report["decisions"]["overruled"]) == (2, 0)
    assert "no repair that follows the majorities keeps more" in text


@pytest.mark.parametrize("function", [rs.cost, rs.compare])
def test_cost_and_compare_lead_with_the_same_concerns(function):
    text = " ".join(repr(function(INSPECTIONS, fds="zip -> city", preserve="city")).split())
    assert '--exempt "city:NULL" keeps 961 rows' in text
    assert "zip = 10 keeps NULL (4 rows) and loses Chicago (60)" in text


def test_small_groups_show_counts():
    frame = table((9000, 1, "A"), (9000, 2, "B"), (3, 1, "a"))
    for report in (
        rs.cost(frame, fds="zip -> city", preserve="city", sweep=True),
        rs.repair(frame, fds="zip -> city", preserve="city"),
        rs.check(frame, preserve="city"),
    ):
        assert " 3 " in repr(report)
        assert "3   0.0%" not in repr(report)
        assert "0.0% to 0.0%" not in repr(report)
    assert "city = a: 3 to 0 rows" in repr(
        rs.cost(frame, fds="zip -> city", preserve="city", sweep=True)
    )
