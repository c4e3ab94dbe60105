"""The docs and examples run, and say what the product does."""

import importlib.util
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import duckdb
import pytest
from conftest import COMMAND, EXAMPLE, ROOT

import rsrepair_sql as rs
from rsrepair_sql import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.fixture
def run(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    def run(command, folder="."):
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "DO_NOT_TRACK": "1"}
        done = subprocess.run(
            command, cwd=tmp_path / folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow_after(2)
def test_commands_and_code_run_and_links_lead_somewhere(page, run, tmp_path):
    script = "".join(blocks(page, "sh"))
    # The set-up commands are run by .ci/run; here only what follows the install is.
    script = re.sub(r"(?m)^.*bin/pytest.*$|^python3 -m venv.*\.venv/bin/(?=rsrepair)", "", script)
    run(["bash", "-ec", f'set -o pipefail; rsrepair() {{ {shlex.join(COMMAND)} "$@"; }}\n{script}'])
    for code in blocks(page, "python"):
        run([sys.executable, "-c", code])
    for rules in blocks(page, "toml"):
        (tmp_path / "rules.toml").write_text(rules)
        assert rs.repair(EXAMPLE, rules=tmp_path / "rules.toml").report.optimal
    text = page.read_text(encoding="utf-8")
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / link if link else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_shows_the_real_report(cli):
    shown = blocks(ROOT / "README.md", "text")[0].split()
    assert (
        cli(
            "repair", EXAMPLE, "--fd", "zip -> city", "--preserve", "language", "-o", "clean.csv"
        ).stdout.split()
        == shown
    )


def test_the_command_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs" / "make_commands.py"))
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["render"]()


def test_the_limits_are_the_stated_ones():
    stated = re.findall(
        r"(?m)\| ([\d,]+) \|$", (ROOT / "docs" / "reference" / "limits.md").read_text()
    )
    assert stated == [f"{value:,}" for name, value in vars(limits).items() if name.isupper()]


def test_the_notebook_runs(run):
    assert "Kept 155 of 200 rows" in run([sys.executable, "examples/notebook.py"])


@pytest.mark.slow
def test_the_dbt_model_builds_and_passes_its_test(run, tmp_path):
    if not importlib.util.find_spec("dbt"):
        pytest.skip("needs dbt-duckdb")
    assert "PASS=9" in run([sys.executable, "-m", "dbt.cli.main", "build"], "examples/dbt")
    assert "Kept 149 of 202 rows" in (tmp_path / "examples/dbt/logs/dbt.log").read_text()
    with duckdb.connect(tmp_path / "examples/dbt/clinic.duckdb") as con:
        assert con.sql("SELECT count(*) FROM patients").fetchall() == [(149,)]
        assert con.sql("SELECT count(*) FROM patients_quarantine").fetchall() == [(53,)]
