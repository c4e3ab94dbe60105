"""The advice on a key in another spelling keeps that row, and spares no true orphan."""

import shlex

import pytest

import rsrepair_sql as rs


def advice_on(tmp_path, parents, children, **rules):
    (tmp_path / "teams.csv").write_text("\n".join(["team id", *parents, ""]))
    source = tmp_path / "players.csv"
    source.write_text("team,n\n" + "".join(f"{team},1\n" for team in children))
    report = rs.repair(source, references=["team -> teams(team id)"], **rules).report
    (warning,) = [text for text in report.warnings if "another spelling" in text]
    return source, shlex.split(warning.split("If those are one, ")[1].removesuffix("."))[1:]


@pytest.mark.parametrize("parents", [["7", "A1"], ["007", "A1"]])
def test_the_advised_reference_still_removes_orphans_that_are_no_numbers(tmp_path, parents):
    children = ["7.0", "A1", "zz", "9", "", "none"]
    source, (flag, advised) = advice_on(tmp_path, parents, children, missing="team:none")
    assert flag == "--references"
    result = rs.repair(source, references=[advised], missing="team:none")
    assert list(result.mask) == [True, True, False, False, True, True]


def test_a_key_with_several_dots_is_no_number(tmp_path):
    source, advice = advice_on(tmp_path, ["1.2.3"], ["1.2.3 ", "4.5.6", "1.2.3"])
    assert advice == ["--normalize", "team"]
    result = rs.repair(source, references=["team -> teams(team id)"], normalize="team")
    assert list(result.mask) == [True, False, True]
