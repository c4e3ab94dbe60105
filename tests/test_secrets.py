"""No password or token reaches the screen, a log, a report, a page or a traceback."""

import json
import os
import traceback

import pandas as pd
import pytest
from conftest import EXAMPLE, run_cli

import rsrepair_sql as rs

URLS = [
    "postgresql://ann:hunter2@127.0.0.1:1/sales",
    "mysql+pymysql://ann:p@ss/hunter2#x@db:3306/sales.csv",
    "jdbc:postgresql://db/sales?user=ann&password=hunter2",
    "https://hunter2@example.org/a.csv",
    "https://hunter2:x-oauth-basic@example.org/a.csv",
    "https://hunter2:@example.org/a.csv",
    "https://example.org/a.csv#access_token=hunter2",
    "s3://bucket/a.parquet?X-Amz-Date=1&Whatever=hunter2",
    "ftp://ann:two words hunter2@host/a.csv",
    f"redis://:hunter2{'x' * 200}@host",
]
FLAGS = ["-o", "--removed", "--html", "--rules", "--fd", "--threads", "--table", "--temp-dir"]


@pytest.mark.parametrize("url", URLS)
@pytest.mark.slow_after(3)
def test_the_command_never_prints_one(url, cli):
    rule = ["--fd", "zip -> city"]
    runs = [
        ("repair", url, *rule),
        ("repair", EXAMPLE, url),
        (url,),
        ("suggest", EXAMPLE, "-o", url),
    ]
    runs += [("repair", EXAMPLE, *rule, flag, url) for flag in FLAGS]
    runs += [("mend", EXAMPLE, "--apply", url), ("check", EXAMPLE, *rule, f"--threads={url}")]
    for arguments in runs:
        done = cli(*arguments)
        assert (done.exit_code, "hunter2" in done.stdout + done.stderr) == (2, False), arguments


@pytest.mark.parametrize("url", URLS)
@pytest.mark.slow_after(2)
def test_no_exception_or_cause_holds_one(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = rs.repair(EXAMPLE, fds="zip -> city")
    for call in (lambda: rs.check(url, fds="a -> b"), lambda: result.write(url)):
        with pytest.raises(rs.RepairError) as caught:
            call()
        assert "hunter2" not in repr(caught.value) + "".join(
            traceback.format_exception(caught.value)
        )


def test_a_query_with_one_is_hidden_in_reports_pages_logs_and_statements(cli, tmp_path, caplog):
    query = f"FROM source WHERE city <> '{URLS[0]}'"
    flags = ["--fd", "zip -> city", "--query", query, "--show-sql", "--json", "--html", "a.html"]
    done = cli("repair", EXAMPLE, *flags)
    assert "ann:***@127" in json.loads(done.stdout)["source"]
    report = rs.repair(
        EXAMPLE, fds="zip -> city", query=query, protect=f"city = '{URLS[0]}'"
    ).report
    texts = [done.stdout, done.stderr, (tmp_path / "a.html").read_text(), caplog.text]
    assert "hunter2" not in "".join([*texts, repr(report), report.source, str(report.to_dict())])


def test_the_traceback_of_an_unexpected_error_is_redacted(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import glob, sys\nglob.has_magic = lambda text: int(sys.argv[2])"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "RSREPAIR_TRACEBACK": "1"}
    done = run_cli("check", "db:/ann:hunter2@host/a.csv", "--fd", "a -> b", env=environment)
    assert ("Traceback" in done.stderr, "hunter2" in done.stderr) == (True, False)


@pytest.mark.keywords
@pytest.mark.parametrize("cell", ["gcc -o main", "ls --overwrite", "http://host:80/@ann?q=1"])
def test_other_text_is_never_rewritten(cell):
    table = pd.DataFrame({"k": 1, "v": [cell, "other"]})
    assert cell in rs.repair(table, fds="k -> v").report.concerns[0].message
