"""The command line as users meet it."""

import contextlib
import json
import os
import pty
import re
import subprocess
import sys

import duckdb
import pytest
from conftest import COMMAND, EXAMPLE, ROOT, run_cli

RULES = ["--fd", "zip -> city", "--preserve", "language"]


def test_the_report_reads_at_a_glance(cli, tmp_path):
    done = cli("repair", EXAMPLE, *RULES)
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[0].startswith("Kept 147 of 200 rows and removed 53 (26.5%). This is optimal")
    assert {
        "language = Spanish 50 25.0% 36 24.5% binds",
        "language = English 150 75.0% 111 75.5%",
    } <= set(lines)
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert not list(tmp_path.iterdir())


def test_json_is_alone_on_stdout_and_adds_up(cli, tmp_path):
    done = cli(
        "repair", EXAMPLE, *RULES, "--json", "--show-sql", "-o", "a.csv", "--removed", "b.csv"
    )
    report = json.loads(done.stdout)
    assert "GROUP BY" in done.stderr
    reasons = duckdb.sql(
        f"SELECT _rsrepair_reason, count(*) FROM '{tmp_path}/b.csv' GROUP BY 1"
    ).fetchall()
    assert dict(reasons) == {
        item["rule"]: item["rows"] for item in report["removed_by"] if item["rows"]
    }
    assert report["rows_kept"] + report["rows_removed"] == report["rows_in"] == 200
    assert cli("check", "a.csv", "--fd", "zip -> city").exit_code == 0


def test_check_exits_1_and_shows_the_worst_keys(cli):
    done = cli("check", EXAMPLE, *RULES, "--json")
    (rule,) = json.loads(done.stdout)["dependencies"]
    assert (
        done.exit_code,
        rule["violating_keys"],
        rule["rows_involved"],
        rule["min_removals"],
    ) == (1, 7, 171, 41)
    assert rule["examples"][0]["key"] == ["01102"]
    assert cli("check", EXAMPLE, "--share", "language:Spanish=26%").exit_code == 1
    assert cli("check", EXAMPLE, "--share", "language:Spanish=25%").exit_code == 0


def test_no_repair_exits_1_names_the_rule_and_writes_nothing(cli, tmp_path):
    shares = [
        "--share",
        "city:Ashford>=1%",
        "--share",
        "city:Ashfrod>=1%",
        "--share",
        "city:Harlow>=1%",
    ]
    done = cli("repair", EXAMPLE, "--fd", "zip -> city", *shares, "-o", "a.csv")
    assert (done.exit_code, "Ashfrod>=1%" in done.stderr, "Harlow" in done.stderr) == (
        1,
        True,
        False,
    )
    assert not list(tmp_path.iterdir())
    assert (
        cli(
            "repair", EXAMPLE, "--fd", "zip -> city", *shares, "-o", "a.csv", "--allow-empty"
        ).exit_code
        == 0
    )
    assert (tmp_path / "a.csv").read_text() == "id,zip,city,language,age,visits\n"


def test_impossible_protection_exits_1_with_the_rows_or_the_share(cli):
    done = cli("repair", EXAMPLE, *RULES, "--protect", "id IN (7, 126)")
    assert done.exit_code == 1
    assert "row 7 (id=7, zip=01101, city=Ashford" in done.stderr
    assert "row 126 (id=126, zip=01101, city=Ashfrod" in done.stderr
    done = cli(
        "repair", EXAMPLE, "--share", "language:Spanish>=50%", "--protect", "language = 'English'"
    )
    assert (done.exit_code, "language:Spanish>=50%" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["repair", "missing.csv", *RULES], "There is no file missing.csv"),
        (["repair", EXAMPLE, *RULES, "-o", EXAMPLE, "--overwrite"], "is the source"),
        (["repair", EXAMPLE, *RULES, "-o", "nowhere/a.csv"], "does not exist"),
        (["repair", EXAMPLE, *RULES, "-o", "a.docx"], "End its name in"),
        (["repair", EXAMPLE, *RULES, "-o", "a.csv", "--removed", "./a.csv"], "same destination"),
        (["repair", EXAMPLE, *RULES, "-o", "a.csv", "--html", "a.csv"], "file of its own"),
        (["repair", EXAMPLE, *RULES, "--in-place"], "need a DuckDB or"),
        (["repair", EXAMPLE, *RULES, "-o", "-", "--json"], "would mix"),
        (["repair", EXAMPLE, *RULES, "--algorithm", "best"], "Choose from auto"),
        (
            ["repair", EXAMPLE, *RULES, "--fd", "age -> visits", "--algorithm", "lhs-chain-dp"],
            "needs an LHS chain",
        ),
        (
            ["repair", EXAMPLE, *RULES, "--weight", "age", "--algorithm", "fd-cleanser"],
            "cannot take --weight",
        ),
        (["repair", EXAMPLE, *RULES, "--query", "DROP VIEW source"], "one SELECT"),
        (["repair", EXAMPLE, *RULES, "--temp-dir", "nowhere"], "--temp-dir"),
        (["cost", EXAMPLE, "--fd", "zip -> city"], "no shares"),
        (["check", "t", *RULES, "--sql", "--dialect", "postgress"], "Did you mean 'postgres'"),
        (
            ["repair", "a.parquet", *RULES, "--engine", "spark", "--in-place"],
            "cannot honour --in-place",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_run_exits_2_and_writes_nothing(cli, tmp_path, arguments, message):
    done = cli(*arguments)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_compare_lists_what_it_skips(cli):
    results = json.loads(
        cli("compare", EXAMPLE, *RULES, "--fd", "age -> language", "--json").stdout
    )["results"]
    assert {result["algorithm"] for result in results if "skipped" in result} == {
        "lhs-chain-dp",
        "dp-baseline",
    }


def test_cost_gives_a_range_when_it_has_no_proof(cli):
    hard = [*RULES, "--fd", "age -> language", "--fd", "visits -> zip", "--json"]
    exact, rushed = (
        json.loads(cli("cost", EXAMPLE, *hard, "--time-limit", limit).stdout) for limit in (100, 0)
    )
    assert (exact["exact"], rushed["exact"]) == (True, False)
    low, high = rushed["overhead_range"]
    assert low <= exact["deletion_overhead"] <= (high or float("inf"))


def test_conflicts_are_counted_first_and_written_in_full(cli, tmp_path):
    assert (
        "593 conflicting pairs" in cli("conflicts", EXAMPLE, *RULES, "-o", "pairs.parquet").stdout
    )
    assert duckdb.sql(
        f"SELECT count(DISTINCT (first_row, second_row)) FROM '{tmp_path}/pairs.parquet'"
    ).fetchall() == [(593,)]
    duckdb.sql(f"COPY (SELECT 1 AS k, i AS v FROM range(100000) t(i)) TO '{tmp_path}/big.parquet'")
    assert (
        len(json.loads(cli("conflicts", "big.parquet", "--fd", "k -> v", "--json").stdout)["pairs"])
        == 20
    )
    assert (
        "4,999,950,000 conflicting pairs"
        in cli("conflicts", "big.parquet", "--fd", "k -> v", "-o", "all.csv").stderr
    )
    refusal = cli(
        "repair",
        "big.parquet",
        "--fd",
        "k -> v",
        "--algorithm",
        "global-ilp",
        "--formulation",
        "pairs",
    ).stderr
    assert "4,999,950,000 pairs" in refusal
    assert "--formulation choices" in refusal


def test_tables_views_and_queries_are_sources(cli, database):
    with duckdb.connect(database) as con:
        con.execute(
            "CREATE SCHEMA other; CREATE TABLE other.few AS FROM patients LIMIT 5;"
            " CREATE VIEW young AS FROM clinic.patients LIMIT 9"
        )
    assert "The tables are 'patients', 'other.few'" in cli(
        "check", database, *RULES
    ).stderr.replace("'young', ", "")
    for flags, rows in (
        (["--table", "other.few"], 5),
        (["--table", "YOUNG"], 9),
        (["--query", "FROM patients LIMIT 7;"], 7),
    ):
        assert (
            json.loads(cli("repair", database, *RULES, *flags, "--json").stdout)["rows_in"] == rows
        )
    assert (
        json.loads(
            cli("repair", EXAMPLE, *RULES, "--query", "FROM source LIMIT 3", "--json").stdout
        )["rows_in"]
        == 3
    )


def test_rows_stream_from_stdin_to_stdout():
    done = run_cli(
        "repair", "-", "--fd", "k -> v", "-o", "-", input="k;v\n1;é\n1;b\n1;é\n".encode()
    )
    assert done.stdout.decode() == "k;v\n1;é\n1;é\n"
    assert b"Kept 2 of 3 rows" in done.stderr


def test_a_locked_database_gets_one_line(database):
    with duckdb.connect(database):
        done = run_cli("check", database, *RULES)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "Another program" in done.stderr


def test_a_terminal_shows_the_best_repair_and_the_bound():
    screen, device = pty.openpty()
    hard = [*RULES, "--fd", "age -> language", "--fd", "visits -> zip", "--algorithm", "global-ilp"]
    with subprocess.Popen(
        [*COMMAND, "repair", EXAMPLE, *hard],
        stderr=device,
        stdout=subprocess.DEVNULL,
        env={**os.environ, "TERM": "xterm"},
    ):
        os.close(device)
        shown = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert re.search(rb"best \d+, bound \d+", shown)


def run_without(package, *arguments):
    code = f"import sys; sys.modules[{package!r}] = None; from rsrepair_sql.cli import main; main()"
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT
    )


@pytest.mark.parametrize(
    ("package", "flags", "extra"),
    [
        ("gurobipy", ["--solver", "gurobi"], "gurobi"),
        ("pyspark", ["--engine", "spark"], "spark"),
        ("matplotlib", ["--html", "never.html"], "html"),
        ("python_calamine", ["-o", "never.xlsx"], "excel"),
    ],
)
@pytest.mark.slow_after(1)
def test_a_missing_extra_says_how_to_install_it(package, flags, extra):
    done = run_without(package, "repair", EXAMPLE, *RULES, *flags)
    assert (done.returncode, f"pip install 'rsrepair-sql[{extra}]'" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("package", "arguments"), [("duckdb", ["--help"]), ("pyspark", ["repair", EXAMPLE, *RULES])]
)
def test_what_is_not_needed_is_not_imported(package, arguments):
    assert run_without(package, *arguments).returncode == 0


def test_auto_falls_back_where_gurobis_licence_is_too_small(cli, tmp_path, gurobi):
    duckdb.sql(
        "COPY (SELECT i // 3 AS a, (i + 1) // 3 AS b,"
        f" i FROM range(3000) t(i)) TO '{tmp_path}/a.csv'"
    )
    arguments = [
        "repair",
        "a.csv",
        "--fd",
        "a -> i",
        "--fd",
        "b -> i",
        "--algorithm",
        "global-ilp",
        "--json",
    ]
    assert json.loads(cli(*arguments).stdout)["upper_bound"] == 1000
    refused = cli(*arguments, "--solver", "gurobi")
    if refused.exit_code == 0:
        pytest.skip("this Gurobi has a full licence")
    assert (refused.exit_code, "licence" in refused.stderr) == (2, True)
