"""A user's script, written against release 1.2. It must pass as it stands: never edit it.

Run it in a copy of this folder, with the command that starts rsrepair as its arguments. It leaves
its reports and tables in `out/`. Those of release 1.2 are kept in `stored/`.
"""

import json
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd

import rsrepair_sql as rs

FD, RULES = ["--fd", "zip -> city"], ["--rules", "rules.toml"]


def command(*arguments, exits=0):
    done = subprocess.run([*sys.argv[1:], *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == exits, done.stderr
    return done.stdout


def report(name, *flags, source="visits.csv", exits=0):
    found = json.loads(command(name, source, *flags, "--json", exits=exits))
    Path(f"out/{name}.json").write_text(json.dumps(found) + "\n")
    return found


def from_a_shell():
    checked = report("check", *RULES, "--junit", "out/checks.xml", exits=1)
    assert [rule["min_removals"] for rule in checked["row_rules"]] == [2, 1, 2]
    assert 'name="unique: id"' in Path("out/checks.xml").read_text()

    outputs = ["-o", "out/mended.csv", "--changes", "out/changes.csv"]
    assert report("mend", *FD, *outputs, "--proposals", "out/proposals.csv")["edits"] == 1
    command("mend", "out/mended.csv", "--apply", "out/proposals.csv", "-o", "out/reviewed.csv")
    command("check", "out/reviewed.csv", *FD)
    report("suggest", "--missing", "age:999", "-o", "out/suggested.toml", source="out/reviewed.csv")

    outputs = ["-o", "out/kept.csv", "--removed", "out/removed.csv"]
    assert report("repair", *RULES, "--gap", "0%", *outputs)["rows_kept"] == 55
    command("repair", "visits.csv", *RULES, "--reweight", "w", "-o", "out/weighted.parquet")
    assert report("cost", *RULES, "--sweep")["exact"]
    assert "_rsrepair_reason" in command("check", "visits", *FD, "--sql", "--dialect", "postgres")


def from_python():
    frame = pd.read_csv("visits.csv", dtype={"zip": str})
    result = rs.repair(frame, not_null="age", unique="id", preserve="language", reweight="w")
    assert round(result.kept.df()["w"].sum()) == len(frame)
    assert {one.rule: one.rows for one in result.report.removed_by}["unique: id"] == 2

    with duckdb.connect("out/tables.duckdb") as con:
        con.execute("CREATE TABLE visits AS FROM 'visits.csv'")
        rs.repair("visits", connection=con, rules="rules.toml", in_place=True)
        assert len(con.table("visits_removed").fetchall()) == 7


if __name__ == "__main__":
    Path("out").mkdir()
    from_a_shell()
    from_python()
