import gc
import inspect
import os
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import pytest
from hypothesis import HealthCheck, Phase, settings

from rsrepair_sql.options import own_process
from rsrepair_sql.solvers.process import Solver
from rsrepair_sql.spelling import in_shell

ROOT = Path(__file__).resolve().parent.parent
EXAMPLE = ROOT / "examples" / "patients.csv"
COMMAND = [sys.executable, str(ROOT / "cli.py")]
# RSREPAIR_EXAMPLES=20 runs twenty times as many examples, and other ones on each run.
SCALE = int(os.environ.get("RSREPAIR_EXAMPLES", "1"))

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


def examples(count):
    return settings(max_examples=count * SCALE)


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
    return lambda *arguments: Runner(**apart).invoke(
        app, list(map(str, arguments)), catch_exceptions=False
    )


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


@pytest.fixture(autouse=True)
def small_programs_here(request):
    """As the command does, solve them without starting a process, unless a test has one."""
    token = own_process.set("solver" not in request.fixturenames)
    yield
    own_process.reset(token)


@pytest.fixture(autouse=True)
def flags_in_messages(request):
    """Most tests reach a message through Python, and compare it with the command line's."""
    token = in_shell.set(request.node.get_closest_marker("keywords") is None)
    yield
    in_shell.reset(token)
