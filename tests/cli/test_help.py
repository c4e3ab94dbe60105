"""Help pages and shell completion."""

import os
import re
import shlex

import pandas as pd
import pytest
from conftest import EXAMPLE, run_cli
from typer.main import get_group

from rsrepair_sql.cli.app import app


@pytest.mark.parametrize("command", get_group(app).commands)
@pytest.mark.slow_after(2)
def test_help_has_no_placeholders_of_the_library_and_its_example_runs(command, cli, tmp_path):
    text = cli(command, "--help").stdout
    assert not re.search(r"\{SOURCE\}|<(str|int|bool|float)>", text + cli(command).stderr)
    pd.read_csv(EXAMPLE).rename(columns={"language": "sex"}).to_csv(tmp_path / "people.csv")
    if command == "mend":
        (tmp_path / "rules.toml").write_text('fds = ["zip -> city"]')
    if command == "audit":
        pd.read_csv("people.csv").head(150).to_csv("clean.csv")
    example = shlex.split(re.search(r"Example:\n  rsrepair (.*)", text)[1])
    first_screen = text.partition("SOURCE:")[0]
    assert len(first_screen.splitlines()) <= 26
    main = first_screen.partition("Main flags:")[2]
    assert all(word in main for word in example if word.startswith("-"))
    assert (example[0], cli(*example).exit_code) == (command, int(command == "check"))


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("sug", ["suggest"]),
        ("mend x --chang", ["--changes", "--changes-table"]),
        ("repair x --solver c", ["cp-sat"]),
    ],
)
def test_the_shell_completes_commands_flags_and_choices(typed, offered):
    asking = {
        "_RSREPAIR_COMPLETE": "complete_bash",
        "COMP_WORDS": f"rsrepair {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert run_cli(env=os.environ | asking).stdout.split() == offered
