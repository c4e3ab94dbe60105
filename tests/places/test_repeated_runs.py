"""--append and --overwrite on DuckDB, PostgreSQL and Delta: no row and no definition is lost."""

import json
import re
import subprocess
import sys
from collections import Counter

import duckdb
import pandas as pd
import pyarrow as pa
import pytest
from conftest import EXAMPLE, ROOT
from deltalake import DeltaTable, write_deltalake

import rsrepair_sql as rs

FD = {"fds": "zip -> city"}


class Duck:
    def __init__(self, request, folder):
        self.url = str(folder / "db.duckdb")

    def sql(self, statement):
        with duckdb.connect(self.url) as con:
            return con.execute(statement).fetchall()

    def create(self, name, columns, check=None):
        self.sql(f"CREATE TABLE {name} ({columns}{f', CHECK ({check})' if check else ''})")

    def insert(self, name, rows):
        self.sql(f"INSERT INTO {name} VALUES {', '.join(map(repr, rows))}")

    def column(self, name, column):
        return sorted(value for (value,) in self.sql(f"SELECT {column} FROM {name}"))

    def count(self, name):
        return self.sql(f"SELECT count(*) FROM {name}")[0][0]

    def names(self):
        query = "SELECT table_name FROM information_schema.tables WHERE table_schema"
        return {name for (name,) in self.sql(f"{query} IN ('main', 'public')")}

    def source(self, name):
        return {"source": self.url, "table": name}

    def to(self, role, name):
        return {f"{role}_table": name} | ({"output": self.url} if role == "output" else {})


class Postgres(Duck):
    def __init__(self, request, folder):
        self.sql = request.getfixturevalue("db")
        self.url = self.sql.url
        self.sql("DROP TABLE patients")


class Delta:
    def __init__(self, request, folder):
        self.folder = folder

    def path(self, name):
        return str(self.folder / f"{name}.delta")

    def create(self, name, columns, check=None):
        with duckdb.connect() as con:
            con.execute(f"SET TimeZone = 'UTC'; CREATE TABLE t ({columns})")
            schema = con.table("t").to_arrow_table().schema
            required = [row[2] == "NO" for row in con.execute("DESCRIBE t").fetchall()]
        fields = [one.with_nullable(not own) for one, own in zip(schema, required, strict=True)]
        table = DeltaTable.create(self.path(name), pa.schema(fields))
        if check:
            table.alter.add_constraint({"own_check": check})

    def insert(self, name, rows):
        schema = pa.schema(DeltaTable(self.path(name)).schema().to_arrow())
        table = pa.table(list(map(list, zip(*rows, strict=True))), schema=schema)
        write_deltalake(self.path(name), table, mode="append")

    def column(self, name, column):
        return sorted(pa.table(DeltaTable(self.path(name)).scan())[column].to_pylist())

    def count(self, name):
        return DeltaTable(self.path(name)).count()

    def names(self):
        return {path.stem for path in self.folder.glob("*.delta")}

    def source(self, name):
        return {"source": self.path(name)}

    def to(self, role, name):
        return {role: self.path(name)}


@pytest.fixture(params=[Duck, Postgres, Delta])
def place(request, tmp_path):
    found = request.param(request, tmp_path)
    found.create("people", "id INT, zip TEXT, city TEXT")
    return found


def arrivals(night):
    """Five rows of a new zip code, of which the last has a typo."""
    cities = ["Leeds"] * 4 + ["Leds"]
    return [(10 * night + n, f"0{night}", city) for n, city in enumerate(cities)]


def nightly(place, night, command=rs.repair, **options):
    place.insert("people", arrivals(night))
    given = place.source("people")
    return command(given.pop("source"), **given, **FD, in_place=True, **options).report


def test_a_second_run_is_told_to_append_and_then_loses_no_row(place):
    saved = place.to("removed", "quarantine")
    nightly(place, 1, **saved)
    with pytest.raises(rs.RepairError, match=r"exists. Pass --append.*--overwrite would move"):
        nightly(place, 2, **saved)
    nightly(place, 3, **saved, append=True)
    assert place.column("quarantine", "id") == [14, 24, 34]
    assert place.names() == {"people", "quarantine"}


def test_append_takes_the_backups_usual_name(place):
    for night in (1, 2):
        nightly(place, night, append=True)
    assert (place.column("people_removed", "id"), len(place.names())) == ([14, 24], 2)


def test_changes_are_appended(place):
    for night in (1, 2):
        nightly(place, night, rs.mend, id="id", append=True)
    assert place.column("people_changes", "id") == ["14", "24"]
    assert set(place.column("people", "city")) == {"Leeds"}


@pytest.mark.parametrize(("command", "role"), [(rs.repair, "removed"), (rs.mend, "changes")])
@pytest.mark.slow_after(2)
def test_overwrite_keeps_saved_rows_under_another_name(place, command, role):
    for night in (1, 2, 3):
        report = nightly(place, night, command, id="id", **place.to(role, "q"), overwrite=True)
    ids = [list(map(int, place.column(name, "id"))) for name in ("q_older", "q_older_2", "q")]
    assert ids == [[14], [24], [34]]
    assert [one.rows for one in report.written if "q_older_2" in one.to] == [f"older {role}"]
    assert re.search(r"there before are now in[^,]*q_older_2", " ".join(str(report).split()))


@pytest.mark.parametrize("is_users_own", [False, True])
@pytest.mark.slow_after(2)
def test_saved_rows_also_outlast_a_run_that_is_not_in_place(place, is_users_own):
    if is_users_own:
        place.create("people_removed", "id INT, zip TEXT, city TEXT, _rsrepair_reason TEXT")
    nightly(place, 1, append=is_users_own)
    frame = pd.DataFrame({"k": [1]})
    rs.repair(frame, unique="k", **place.to("output", "people_removed"), overwrite=True)
    assert place.column("people_removed_older", "id") == [14]


@pytest.mark.parametrize(("command", "role"), [(rs.repair, "removed"), (rs.mend, "changes")])
@pytest.mark.slow_after(2)
def test_a_run_that_changes_nothing_leaves_only_a_table_that_was_named(place, command, role):
    place.insert("people", arrivals(1)[:4])
    given = place.source("people")
    source = given.pop("source")
    report = command(source, **given, **FD, in_place=True).report
    assert (place.names(), len(report.written)) == ({"people"}, 1)
    command(source, **given, **FD, in_place=True, **place.to(role, "q"))
    assert place.names() == {"people", "q"}


def load(place, rows, **options):
    frame = pd.DataFrame(rows, dtype=object)
    return rs.repair(frame, require="true", **place.to("output", "t"), **options).report


@pytest.mark.parametrize(("flag", "ids"), [("append", [1, 2]), ("overwrite", [2])])
@pytest.mark.slow_after(2)
def test_the_definition_stays_and_rejects_a_row_by_name(place, flag, ids):
    place.create("t", "id INT NOT NULL, price DECIMAL(5, 1)", check="id > 0")
    load(place, {"id": [1], "price": ["1.5"]}, append=True)
    assert not load(place, {"PRICE": ["2.50"], "id": ["2"]}, **{flag: True}).warnings
    for rows, message in [
        ({"id": [3, -7], "price": ["1", "4"]}, r"(?i)check.*-7"),
        ({"id": [3, None], "price": ["1", "4"]}, r"(?i)null.*4\.0"),
        ({"id": [3], "price": ["1.25"]}, r"column price holds.*'1.25'"),
        ({"id": ["007"], "price": ["1"]}, r"column id holds.*'007'"),
        ({"id": [3.5], "price": ["1"]}, r"column id holds.*'3.5'"),
        ({"id": ["x"], "price": ["1"]}, r"""Cannot load.*['"]x['"]"""),
    ]:
        with pytest.raises(rs.RepairError, match=message):
            load(place, rows, **{flag: True})
    assert (place.column("t", "id"), float(place.column("t", "price")[-1])) == (ids, 2.5)


@pytest.mark.parametrize(
    ("kind", "fits", "misfits"),
    [
        (
            "DATE",
            ["2024-01-02", "2024-01-02 00:00:00"],
            ["2024-01-02 10:00:00", "24-01-02", "today"],
        ),
        ("INT[]", [], ["[1.5]", "{02134}", "[02134]"]),
        ("TIMESTAMPTZ", ["2024-01-02T10:00:00+02:00"], ["2024-01-02 10:00:00.123456789"]),
        ("TIMESTAMP", ["2024-01-02"], ["2024-01-02 10:00:00+02"]),
        (
            "DOUBLE PRECISION",
            ["0.10000000000000001", "1e3"],
            ["12345678901234567891", "12345678901234567.89", "1e400", "1e-400"],
        ),
        ("BIGINT", ["7.0", "9007199254740993"], ["9007199254740993.5", "1e30", "+4915112", "0x1F"]),
    ],
)
@pytest.mark.slow_after(3)
def test_no_cell_changes_its_value_on_the_way_in(place, kind, fits, misfits):
    place.create("t", f"x {kind}")
    load(place, {"x": [*fits, None]}, append=True)
    for value in misfits:
        with pytest.raises(rs.RepairError, match="Cannot load"):
            load(place, {"x": [value]}, append=True)
    assert place.count("t") == len(fits) + 1


def test_a_rejected_row_leaves_the_other_table_unwritten(place):
    place.create("t", "id INT, zip TEXT, city TEXT", check="id <> 12")
    place.insert("people", arrivals(1))
    given = place.source("people")
    wanted = place.to("removed", "gone") | place.to("output", "t")
    wanted = {keyword: name for keyword, name in wanted.items() if name != given["source"]}
    with pytest.raises(rs.RepairError, match="12"):
        rs.repair(given.pop("source"), **given, **FD, **wanted, append=True)
    assert (place.names(), place.column("t", "id")) == ({"people", "t"}, [])


def test_a_backup_may_have_more_columns_and_other_types(place):
    place.create("people_removed", "city TEXT, id BIGINT, zip TEXT, n TEXT, _rsrepair_reason TEXT")
    nightly(place, 1, append=True, keep_rows=False)
    assert [place.column("people_removed", name) for name in ("id", "zip")] == [[14], ["01"]]


def test_a_column_that_the_table_lacks_is_refused_before_the_search(place):
    place.create("people_removed", "id INT, zip TEXT, city TEXT")
    steps = []
    with pytest.raises(rs.RepairError, match="no column _rsrepair_reason"):
        nightly(place, 1, append=True, progress=steps.append)
    assert steps == ["Reading the table"]


def test_other_columns_replace_the_table_and_a_warning_lists_the_loss(place):
    place.create("t", "id INT NOT NULL, note TEXT")
    (warning,) = load(place, {"id": [1], "zip": ["01"]}, overwrite=True).warnings
    assert re.search("lost the column note.*NOT NULL", warning)
    assert place.column("t", "zip") == ["01"]


def test_a_table_with_nothing_but_types_gets_new_ones_where_cells_need_them(place):
    load(place, {"zip": [2134]})
    (warning,) = load(place, {"zip": ["02134"]}, overwrite=True).warnings
    assert ("new types" in warning, place.column("t", "zip")) == (True, ["02134"])


def test_removed_rows_of_a_text_file_stay_text_for_the_next_night(place, tmp_path):
    wanted = place.to("removed", "bad") | place.to("output", "t")
    for bad in ("-1", "abc"):
        (tmp_path / "in.csv").write_text(f"age\n7\n{bad}\n")
        rs.repair(tmp_path / "in.csv", require="age::TEXT = '7'", **wanted, append=True)
    assert place.column("bad", "age") == ["-1", "abc"]


def test_a_result_is_appended_later(place):
    result = rs.repair(EXAMPLE, **FD)
    for _ in range(2):
        result.write(**place.to("output", "t"), append=True)
    assert len(place.column("t", "id")) == 2 * result.report.rows_kept


def test_files_cannot_be_appended_to(cli, tmp_path):
    repair = ["repair", EXAMPLE, "--fd", "zip -> city"]
    assert "no destination is one" in cli(*repair, "-o", "a.csv", "--append").stderr
    both = [*repair, "-o", "a.duckdb", "--removed", "gone.csv", "--append"]
    assert cli(*both).exit_code == 0
    assert "It is a file" in cli(*both).stderr
    assert cli(*both, "--overwrite").exit_code == 0
    with duckdb.connect(tmp_path / "a.duckdb") as con:
        kept = con.table("patients").count("*").fetchall()[0][0] // 2
    assert kept + len(pd.read_csv(tmp_path / "gone.csv")) == 200
    assert "--append" not in cli("conflicts", *repair[1:], "-o", "a.duckdb").stderr


@pytest.mark.parametrize("on_s3", [False, True])
def test_a_file_that_holds_saved_rows_is_kept_too(request, tmp_path, on_s3):
    place, folder = (
        Delta(request, tmp_path),
        request.getfixturevalue("bucket") if on_s3 else tmp_path,
    )
    place.create("people", "id INT, zip TEXT, city TEXT")
    for night in (1, 2):
        nightly(place, night, removed=folder / "gone.csv.gz", overwrite=True)
    ids = [pd.read_csv(folder / name)["id"][0] for name in ("gone_older.csv.gz", "gone.csv.gz")]
    assert ids == [14, 24]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"id": [1], "boss": [1]}, r"PRIMARY KEY\(id\) rejects the row id = 1.*the table has"),
        ({"id": [2, 2], "boss": [1, 1]}, "id = 2, boss = 1, whose key another new row"),
        ({"id": [3], "boss": [9]}, "FOREIGN KEY.*id = 3, boss = 9"),
    ],
)
def test_a_rejected_row_spares_the_callers_transaction(rows, message):
    with duckdb.connect() as con:
        con.execute(
            "CREATE TABLE bosses (id INT PRIMARY KEY); INSERT INTO bosses VALUES (1);"
            "CREATE TABLE t (id INT PRIMARY KEY, boss INT REFERENCES bosses, twice AS (2 * id));"
            "BEGIN; INSERT INTO t VALUES (1, 1)"
        )
        with pytest.raises(rs.RepairError, match=message):
            rs.repair(
                pd.DataFrame(rows), require="true", connection=con, output_table="t", append=True
            )
        assert con.execute("FROM t").fetchall() == [(1, 1, 2)]


def test_overwrite_keeps_duckdbs_keys_indexes_and_comments(database):
    def definition():
        with duckdb.connect(database) as con:
            tables = con.execute("SELECT sql, comment FROM duckdb_tables()").fetchall()
            return tables, con.execute("SELECT sql FROM duckdb_indexes()").fetchall()

    before = definition()
    report = rs.repair(EXAMPLE, **FD, output=database, overwrite=True).report
    assert (definition(), rs.check(database, **FD).rows) == (before, report.rows_kept)


@pytest.mark.parametrize("name", ["memory.q", "memory.main.q", "temp.q"])
def test_rows_never_go_to_a_table_that_ends_with_the_run(request, tmp_path, database, name):
    place = Delta(request, tmp_path)
    place.create("people", "id INT, zip TEXT, city TEXT")
    with pytest.raises(rs.RepairError, match="would be lost"):
        nightly(place, 1, removed=tmp_path / "saved.duckdb", removed_table=name)
    assert place.count("people") == 5
    with pytest.raises(rs.RepairError, match="would be lost"):
        rs.repair(database, **FD, output_table=name)


def test_only_a_temporary_tables_rows_are_saved_in_a_temporary_one():
    with duckdb.connect() as con:
        con.execute("CREATE TABLE stored AS FROM read_csv(?)", [str(EXAMPLE)])
        con.execute("CREATE TEMP TABLE passing AS FROM stored")
        options = {"connection": con, **FD, "in_place": True, "append": True}
        removed = rs.repair("passing", **options).report.rows_removed
        with pytest.raises(rs.RepairError, match="would be lost"):
            rs.repair("stored", **options, removed_table="temp.passing_removed")
        assert [len(con.table(name)) for name in ("stored", "passing_removed")] == [200, removed]


@pytest.mark.parametrize("flag", ["append", "overwrite"])
def test_a_delta_table_of_the_users_is_still_known_to_hold_saved_rows(request, tmp_path, flag):
    place = Delta(request, tmp_path)
    place.create("people", "id INT, zip TEXT, city TEXT")
    place.create("q", "id INT, zip TEXT, city TEXT, _rsrepair_reason TEXT")
    nightly(place, 1, removed=place.path("q"), **{flag: True})
    DeltaTable(place.path("q")).alter.set_table_properties({"delta.checkpointInterval": "50"})
    rs.repair(place.path("people"), **FD, removed=place.path("q"), overwrite=True)
    assert place.column("q_older", "id") == [14]


def test_a_night_that_removes_nothing_is_not_taken_for_a_kill(request, tmp_path):
    place = Delta(request, tmp_path)
    place.create("people", "id INT, zip TEXT, city TEXT")
    place.insert("people", arrivals(1)[:4])
    options = {**FD, "in_place": True, "removed": place.path("q"), "append": True}
    for _ in range(2):
        assert not rs.repair(place.path("people"), **options).report.warnings
    assert DeltaTable(place.path("people")).version() == 1


def test_saved_rows_on_a_disk_are_no_more_readable_than_their_source(request, tmp_path):
    place = Delta(request, tmp_path)
    place.create("people", "id INT, zip TEXT, city TEXT")
    (tmp_path / "people.delta").chmod(0o700)
    for night in (1, 2):
        nightly(place, night, removed=place.path("q"), overwrite=True)
    modes = {path.stem: path.stat().st_mode & 0o777 for path in tmp_path.glob("*.delta")}
    assert modes == dict.fromkeys(["people", "q", "q_older"], 0o700)


# Dies at a statement or a commit, with no clean-up, as under kill -9.
KILLED = """
import os, signal, sys, json
import rsrepair_sql as rs
from rsrepair_sql.tables.writer import Writer
die = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
options = json.loads(sys.argv[1])
if "table" in options:  # just before the commit
    options["progress"] = lambda step: step == "Finishing" and die()
else:  # between the two commits
    Writer._publish_change = die
rs.repair(options.pop("source"), **options)
"""


@pytest.mark.parametrize("is_retried_at_once", [False, True])
@pytest.mark.slow_after(1)
def test_a_week_of_nightly_runs_has_every_row_once(place, is_retried_at_once):
    options = {**place.to("removed", "quarantine"), "append": True}
    for night in range(1, 8):
        if night == 3:
            with pytest.raises(rs.NoRepairError):
                nightly(place, night, **options, max_removed=0)
            continue
        place.insert("people", arrivals(night))
        given = {**place.source("people"), **FD, **options, "in_place": True}
        if night in (1, 5):
            command = [sys.executable, "-c", KILLED, json.dumps(given)]
            assert subprocess.run(command, cwd=ROOT).returncode == -9
        if night not in (1, 5) or is_retried_at_once:
            rs.repair(given.pop("source"), **given)
    ids = Counter(place.column("people", "id") + place.column("quarantine", "id"))
    assert ids == Counter(row[0] for night in range(1, 8) for row in arrivals(night))
    assert place.column("quarantine", "id") == [10 * night + 4 for night in range(1, 8)]
