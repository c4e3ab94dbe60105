"""The solver's child process."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pytest
from conftest import COMMAND, EXAMPLE, ROOT, run_cli

from rsrepair_sql import RepairError
from rsrepair_sql.solvers import process
from rsrepair_sql.solvers.model import ModelBuilder


def children_of(pid):
    return [
        int(child)
        for task in Path(f"/proc/{pid}/task").iterdir()
        for child in (task / "children").read_text().split()
    ]


@pytest.mark.skipif(
    not Path(f"/proc/self/task/{os.getpid()}/children").exists(),
    reason="needs Linux's process tree",
)
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_solvers_process_does_not_outlive_the_command(tmp_path, how):
    duckdb.sql(
        "COPY (SELECT hash(i, 1) % 90 AS a, hash(i * 7) % 90 AS b, hash(i * 13) % 5 AS c,"
        f" hash(i * 31) % 5 AS d FROM range(6000) t(i)) TO '{tmp_path}/a.csv'"
    )
    rules = [
        "--fd",
        "a -> c",
        "--fd",
        "b -> d",
        "--algorithm",
        "global-ilp",
        "--temp-dir",
        tmp_path,
    ]
    with subprocess.Popen(
        [*COMMAND, "repair", tmp_path / "a.csv", *rules], stderr=subprocess.DEVNULL
    ) as command:
        while not (children := children_of(command.pid)):
            assert command.poll() is None
            time.sleep(0.05)
        time.sleep(1)
        command.send_signal(how)
    assert command.returncode == (130 if how == signal.SIGINT else -9)
    status = Path(f"/proc/{children[0]}/status")
    for _ in range(200):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if "zombie" not in status.read_text():
                time.sleep(0.1)
                continue
        return
    pytest.fail("the solver is still running")


HARD = ["--fd", "zip -> city", "--fd", "age -> language", "--fd", "visits -> zip"]
HARD += ["--preserve", "language", "--preserve", "age // 30", "--solver", "cp-sat", "--json"]
IN_THE_SOLVER = "import os, sys, time\nif 'solvers.worker' in ' '.join(sys.orig_argv):\n    "


def run_with_site(tmp_path, code, *flags):
    (tmp_path / "sitecustomize.py").write_text(code)
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "PYTHONUNBUFFERED": "1"}
    return run_cli("repair", EXAMPLE, *flags, env=environment)


def test_a_start_up_script_that_prints_and_reads_does_no_harm(tmp_path):
    noisy = (
        IN_THE_SOLVER
        + "print('x' * 200_000); print('y' * 200_000, file=sys.stderr); sys.stdin.read()"
    )
    done = run_with_site(tmp_path, noisy, *HARD, "--algorithm", "global-ilp")
    assert json.loads(done.stdout)["optimal"]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        (IN_THE_SOLVER + "sys.modules['ortools'] = None", "ortools"),
        ("import sys; sys.modules['ortools'] = None", "ortools"),
        (
            IN_THE_SOLVER + "print('no licence', file=sys.stderr); os._exit(7)",
            "status 7: no licence",
        ),
        (IN_THE_SOLVER + "os.kill(os.getpid(), 9)", "memory"),
    ],
)
@pytest.mark.slow
def test_without_its_solver_auto_keeps_its_best_and_gives_the_real_error(tmp_path, code, cause):
    duckdb.sql(
        "COPY (SELECT hash(i, 1) % 20 AS a, hash(i * 7) % 20 AS b, hash(i * 13) % 3 AS c,"
        f" hash(i * 31) % 3 AS d, i % 3 AS g FROM range(400) t(i)) TO '{tmp_path}/a.csv'"
    )
    (tmp_path / "sitecustomize.py").write_text(code)
    rules = ["--fd", "a -> c", "--fd", "b -> d", "--preserve", "g", "--solver", "cp-sat", "--json"]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    best, failed = (
        run_cli("repair", tmp_path / "a.csv", *rules, "--algorithm", name, env=environment)
        for name in ("auto", "global-ilp")
    )
    report = json.loads(best.stdout)
    assert (report["rows_kept"] > 40, report["optimal"]) == (True, False)
    assert cause in report["warnings"][0]
    assert (failed.returncode, cause in failed.stderr) == (2, True)


def test_a_solver_that_never_starts_is_not_waited_for(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(IN_THE_SOLVER + "time.sleep(600)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(process, "_START_SECONDS", 0.5)
    # Larger than a pipe holds, so that sending it would block too.
    builder = ModelBuilder()
    builder.add(builder.rows(1), builder.variables([1] * 100_000), 1)
    with (
        contextlib.closing(process.Solver()) as solver,
        pytest.raises(RepairError, match="did not start"),
    ):
        list(solver.solve(builder.build(), float("inf")))


IN_PYTHON = f"""
import sys, rsrepair_sql as rs
{{before}}
rules = dict(fds=["zip -> city", "age -> language"], preserve=["language", "age // 30"])
report = rs.repair({str(EXAMPLE)!r}, **rules, weight="visits", solver="cp-sat").report
print(report.optimal, any(name.startswith(("ortools", "gurobipy")) for name in sys.modules))
print(report.warnings)
"""


def in_python(before=""):
    code, environment = IN_PYTHON.format(before=before), {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment
    )
    return done.stdout + done.stderr


@pytest.mark.parametrize("before", ["", "import os; os.close(0)"])
@pytest.mark.slow_after(1)
def test_no_solver_loads_in_the_callers_process_whose_input_may_be_closed(before):
    assert in_python(before).startswith("True False")


def test_a_frozen_application_is_told_why_it_has_no_solver():
    assert "it is frozen" in in_python("sys.frozen = True")


def test_a_gurobi_error_in_mid_search_keeps_the_best_repair_and_its_cause(tmp_path):
    pytest.importorskip("gurobipy")
    failing = IN_THE_SOLVER + (
        "import gurobipy\n"
        "    solve = gurobipy.Model.optimize\n"
        "    def fail(self, *given):\n"
        "        solve(self, *given)\n"
        "        raise gurobipy.GurobiError(10001, 'Out of memory')\n"
        "    gurobipy.Model.optimize = fail"
    )
    flags = ["--fd", "zip -> city", "--fd", "age -> language", "--solver", "gurobi", "--json"]
    done = run_with_site(tmp_path, failing, *flags, "--algorithm", "global-ilp")
    report = json.loads(done.stdout)
    assert report["rows_kept"] > 100
    assert "Gurobi failed with error 10001: Out of memory" in report["warnings"][0]


def test_a_broken_gurobi_licence_is_not_called_a_size_limit(tmp_path):
    pytest.importorskip("gurobipy")
    (licence := tmp_path / "gurobi.lic").write_text("TYPE=NODE\nKEY=none")
    flags = [*HARD[:-3], "--solver", "gurobi", "--algorithm", "global-ilp"]
    done = run_cli("repair", EXAMPLE, *flags, env={**os.environ, "GRB_LICENSE_FILE": str(licence)})
    assert ("error 10009" in done.stderr, "variables" in done.stderr) == (True, False)
