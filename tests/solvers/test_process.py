"""The solver's child process."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

import duckdb
import pytest
from conftest import COMMAND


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
    ) as process:
        while not (children := children_of(process.pid)):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(how)
    assert process.returncode == (130 if how == signal.SIGINT else -9)
    status = Path(f"/proc/{children[0]}/status")
    for _ in range(200):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if "zombie" not in status.read_text():
                time.sleep(0.1)
                continue
        return
    pytest.fail("the solver is still running")
