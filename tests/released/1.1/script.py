"""A user's script, written against release 1.1. It must pass as it stands: never edit it.

Run it in a copy of this folder, with the command that starts rsrepair as its arguments. It leaves
its reports and tables in `out/`. Those of release 1.1 are kept in `stored/`.
"""

import json
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd

import rsrepair_sql as rs

FD = ["--fd", "zip -> city"]


def command(*arguments, exits=0):
    done = subprocess.run([*sys.argv[1:], *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == exits, done.stderr
    return done.stdout


def report(name, *flags, exits=0):
    found = json.loads(command(name, "visits.csv", *flags, "--json", exits=exits))
    Path(f"out/{name}.json").write_text(json.dumps(found) + "\n")
    return found


def from_a_shell():
    suggested = report("suggest", "--preserve", "language", "-o", "out/suggested.toml")
    assert "zip -> city" in [one["rule"] for one in suggested["suggestions"] if one["chosen"]]
    assert not report("check", "--rules", "out/suggested.toml", exits=1)["ok"]

    outputs = ["-o", "out/mended.csv", "--changes", "out/changes.csv"]
    assert report("mend", *FD, "--preserve", "language", *outputs)["edits"] == 3
    command("check", "out/mended.csv", *FD)
    command("mend", "visits.csv", *FD, "--id", "id", "--changes", "out/changes.parquet")

    outputs = ["-o", "out/kept.csv", "--removed", "out/removed.csv", "--explain"]
    repaired = report("repair", "--rules", "rules.toml", *outputs, "--decisions", "out/why.csv")
    assert (repaired["rows_kept"], repaired["decisions"]["contested"]) == (57, 3)
    command("repair", "visits.csv", *FD, "--max-removed", "2", "-o", "out/never.csv", exits=1)
    assert not Path("out/never.csv").exists()
    assert report("cost", "--rules", "rules.toml", "--sweep")["exact"]
    assert report("conflicts", *FD, "--id", "id", "--limit", "1")["total"] == 33


def from_python():
    frame = pd.read_csv("visits.csv", dtype={"zip": str})
    suggested = rs.suggest(frame, columns=["zip", "city"], max_left=1)
    assert "zip -> city" in suggested.to_toml()
    assert rs.mend(frame, rules=suggested, keep_rows=False).report.edits == 2

    mended = rs.mend(frame, fds="zip -> city", columns="city")
    assert list(mended.changes.df()["new"]) == ["Springfield", "Fairhaven", "Peñasco"]
    assert len(mended.mended.df()) == mended.to_dict()["rows"] == 60
    assert rs.repair(mended, fds="zip -> city", preserve="language").mask.all()
    mended.write("out/tables.duckdb", output_table="mended", changes_table="changes")

    with duckdb.connect("out/tables.duckdb") as con:
        con.execute("CREATE TABLE visits AS FROM 'visits.csv'")
        rs.mend("visits", connection=con, fds="zip -> city", in_place=True)
        assert len(con.table("visits_changes").fetchall()) == 3

    try:
        rs.repair(frame, fds="zip -> city", max_removed=2)
    except rs.NoRepairError as error:
        assert error.report.over_limit
    else:
        raise AssertionError("a repair past max_removed raised nothing")


if __name__ == "__main__":
    Path("out").mkdir()
    from_a_shell()
    from_python()
