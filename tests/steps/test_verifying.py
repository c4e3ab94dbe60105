"""A wrong plan never reaches a file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rsrepair_sql as rs
from rsrepair_sql.steps import solution
from rsrepair_sql.steps.selecting.drawing import select_rows
from rsrepair_sql.steps.solving.planner import Planner


@pytest.mark.parametrize(
    ("rules", "wrong", "reported", "fault"),
    [
        ({"fds": "k -> v"}, [1, 1], True, "k -> v is broken"),
        ({"shares": "v:a>=1/2"}, [1, 2], True, "v:a>=50% is broken"),
        ({"shares": "v:a<=1/2"}, [2, 1], True, "v:a<=50% is broken"),
        ({"preserve": "v"}, [0, 2], True, "--preserve v is broken"),
        ({"fds": "k -> v", "protect": "v = 'b'"}, [2, 0], True, "protected rows are missing"),
        ({"fds": "k -> w WHERE v = 'a' OR n = 2", "majority": 0.6}, [1, 0, 1], True, "overruled"),
        ({"fds": "k -> v"}, [1, 0], False, "1 rows are kept"),
        ({"fds": "k -> v", "weight": "w"}, [2, 0], False, "kept weight"),
    ],
)
def test_the_verifier_stops_a_wrong_plan(monkeypatch, tmp_path, rules, wrong, reported, fault):
    plan = Planner.plan
    if reported:
        monkeypatch.setattr(
            Planner, "plan", lambda *given: replace(plan(*given), kept=np.array(wrong))
        )
    else:
        monkeypatch.setattr(
            solution,
            "select_rows",
            lambda job, parts, plan: replace(
                select_rows(job, parts, replace(plan, kept=np.array(wrong))), plan=plan
            ),
        )
    table = pd.DataFrame({"k": 1, "v": list("aabb"), "w": [1, 1, 5, 5], "n": range(4)})
    with pytest.raises(rs.RepairError, match=fault):
        rs.repair(table, **rules, output=tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())
