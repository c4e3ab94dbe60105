import gc
import inspect
import os
import subprocess
import sys
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import pytest
from hypothesis import HealthCheck, Phase, is_hypothesis_test, settings

from rsrepair_sql.options import own_process
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import in_shell
from rsrepair_sql.steps.solving import planner

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = ROOT / "examples" / "patients.csv"
COMMAND = [sys.executable, str(ROOT / "cli.py")]
# RSREPAIR_EXAMPLES=20 runs twenty times as many examples, and other ones on each run.
SCALE = int(os.environ.get("RSREPAIR_EXAMPLES", "1"))
is_quick_run = True

# Without a server of ours, an S3 client must reach nothing: neither AWS nor an instance's metadata.
if "RSREPAIR_S3" not in os.environ:
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ |= {
        "AWS_ENDPOINT_URL": "http://127.0.0.1:1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
    }
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each child process compiles the package anew
gc.set_threshold(100_000)  # syntax trees keep the collector busy at its usual pace

settings.register_profile(
    "seeded",
    derandomize=SCALE == 1,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")


def pytest_configure(config):
    global is_quick_run
    is_quick_run = config.option.markexpr == "not slow"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as slow what the quick run only samples, so that `-m slow` runs it in full.

    That is all examples of a random test, and the cases after the first n of a `slow_after(n)`.
    """
    seen = Counter()
    for item in items:
        if not is_quick_run and is_hypothesis_test(getattr(item, "obj", None)):
            item.add_marker(pytest.mark.slow)
        if marker := item.get_closest_marker("slow_after"):
            seen[item.function] += 1
            if seen[item.function] > marker.args[0]:
                item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped((yield))


def _failed_if_skipped(report):
    """With RSREPAIR_NO_SKIPS, which CI sets, only a test that needs ../shared may be skipped."""
    if report.skipped and os.environ.get("RSREPAIR_NO_SKIPS"):
        reason = report.longrepr[2]
        if "../shared" not in reason:
            report.outcome, report.longrepr = "failed", f"RSREPAIR_NO_SKIPS is set. {reason}"
    return report


def examples(count):
    """So many examples under `-m slow`, and a fifth of them in the quick run."""
    return settings(
        max_examples=count * SCALE
        if SCALE > 1 or not is_quick_run
        else max(count // 5, min(count, 3))
    )


def run_cli(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text="input" not in options, timeout=300, **options
    )


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    from typer.testing import CliRunner

    from rsrepair_sql.cli.app import app

    # Click 8.1, which older Typer needs, mixes stderr into stdout, or else never flushes it.
    apart = {"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {}

    class Runner(CliRunner):
        @contextmanager
        def isolation(self, *arguments, **options):
            with super().isolation(*arguments, **options) as streams:
                sys.stderr.reconfigure(write_through=True)
                yield streams

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RSREPAIR_TRACEBACK", "1")

    def run(*arguments):
        token = own_process.set(True)  # as main() does
        try:
            return Runner(**apart).invoke(app, list(map(str, arguments)), catch_exceptions=False)
        finally:
            own_process.reset(token)

    return run


@pytest.fixture(scope="session")
def solver():
    with closing(Solver("cp-sat")) as shared:
        yield shared


@pytest.fixture(scope="session")
def gurobi():
    pytest.importorskip("gurobipy", reason="needs the gurobi extra")
    with closing(Solver("gurobi")) as shared:
        yield shared


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the public data sets in ../shared/data")
    return folder


@pytest.fixture
def con():
    with duckdb.connect() as connection:
        connection.execute(f"CREATE TABLE patients AS FROM read_csv('{EXAMPLE}')")
        yield connection


@pytest.fixture
def database(tmp_path):
    path = tmp_path / "clinic.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute(
            "CREATE TABLE patients (id INT PRIMARY KEY, zip TEXT, city TEXT,"
            " language TEXT DEFAULT 'English', age INT, visits INT);"
            f"INSERT INTO patients FROM read_csv('{EXAMPLE}');"
            "CREATE INDEX by_zip ON patients (zip); COMMENT ON TABLE patients IS 'the only copy'"
        )
    return path


@pytest.fixture
def db():
    """A PostgreSQL database of its own, with the example as the table `patients`."""
    from servers import new_database

    yield from new_database()


@pytest.fixture
def bucket():
    from servers import Bucket

    return Bucket()


@pytest.fixture(scope="session", autouse=True)
def solver_processes_are_reused():
    """Calls of the API solve in a real second process, as they do for any library user.

    Only its start is saved: a call that ends with the process idle hands it on to the next.
    """
    idle = []

    @contextmanager
    def borrowing(solver):
        solver._child = idle.pop() if idle else None
        try:
            yield solver
            if solver._child and not (solver._busy or solver._failure):
                idle.append(solver._child)
                solver._child = None
        finally:
            solver.close()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planner, "closing", borrowing)
        yield
    for child in idle:
        child.end()


@pytest.fixture(autouse=True)
def flags_in_messages(request):
    """Most tests reach a message through Python, and compare it with the command line's."""
    token = in_shell.set(request.node.get_closest_marker("keywords") is None)
    yield
    in_shell.reset(token)
