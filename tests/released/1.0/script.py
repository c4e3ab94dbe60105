"""A user's script, written against release 1.0. It must pass as it stands: never edit it.

Run it in a copy of this folder, with the command that starts rsrepair as its arguments. It leaves
its reports and tables in `out/`. Those of release 1.0 are kept in `stored/`.
"""

import json
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd

import rsrepair_sql as rs

RULES = {"fds": ["zip -> city"], "preserve": ["language"]}
FLAGS = ["--fd", "zip -> city", "--preserve", "language"]


def command(*arguments, exits=0):
    done = subprocess.run([*sys.argv[1:], *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == exits, done.stderr
    return done.stdout


def report(name, *flags, exits=0):
    text = command(name, "visits.csv", *flags, "--json", exits=exits)
    Path(f"out/{name}.json").write_text(json.dumps(json.loads(text)) + "\n")
    return json.loads(text)


def from_a_shell():
    assert not report("check", "--rules", "rules.toml", exits=1)["ok"]
    outputs = ["-o", "out/kept.csv", "--removed", "out/removed.csv"]
    repaired = report("repair", "--rules", "rules.toml", *outputs, "--seed", "1", "--quiet")
    assert (repaired["objective"], repaired["optimal"], repaired["format"]) == (34, True, 1)
    assert report("cost", *FLAGS, "--sweep", "--time-limit", "30")["exact"]
    assert report("compare", *FLAGS, "--solver", "cp-sat")["results"][0]["quality"] == 1
    assert report("conflicts", *FLAGS, "--limit", "2", "-o", "out/pairs.csv")["total"] == 18
    command("check", "out/kept.csv", "--fd", "zip -> city", "--nulls", "ignore", "-q")
    command("repair", "visits.csv", *FLAGS, "--protect", "true", exits=1)
    command("repair", "visits.csv", *FLAGS, "-o", "out/kept.csv", exits=2)


def from_python():
    result = rs.repair("visits.csv", rules="rules.toml", seed=1)
    result.write("out/kept.parquet", removed="out/removed.parquet")
    result.write("out/tables.duckdb", output_table="kept", removed="out/tables.duckdb")
    assert result.removed.columns[-1] == "_rsrepair_reason"
    assert result.to_dict()["rows_kept"] == result.report.rows_kept == len(result.kept.df())

    frame = pd.read_csv("visits.csv", dtype={"zip": str})
    clean = frame[rs.repair(frame, **RULES, keep_rows=False).mask]
    assert len(clean) == 16
    assert rs.check(clean, fds="zip -> city") and not rs.check(frame, **RULES).ok
    assert rs.cost(frame, **RULES).without_shares.rows_kept == 16
    assert rs.conflicts(frame, **RULES).total == 18

    con = duckdb.connect()
    con.execute("CREATE TABLE visits AS FROM 'visits.csv'")
    assert con.sql(rs.check_sql("visits", fds="zip -> city", connection=con)).fetchall()
    rs.repair(con.table("visits"), **RULES, output_table="clean")
    rs.repair("visits", connection=con, **RULES, algorithm="global-ilp", in_place=True)
    for table, rows in (("clean", 16), ("visits", 16), ("visits_removed", 4)):
        assert len(con.table(table).fetchall()) == rows

    for rules, error in (
        ({"protect": "true"}, rs.NoRepairError),
        ({"weight": "x"}, rs.RepairError),
    ):
        try:
            rs.repair(frame, **RULES, **rules)
        except error:
            continue
        raise AssertionError(f"{rules} raised no {error.__name__}")


if __name__ == "__main__":
    Path("out").mkdir()
    from_a_shell()
    from_python()
