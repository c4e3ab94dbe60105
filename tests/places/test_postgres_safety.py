"""Whatever goes wrong on PostgreSQL, one line says so and the database is as it was."""

import re
import threading
import time
from contextlib import closing

import pytest
from interruptions import Relay, during_the_search, killed_at
from servers import FLAGS, RULES, Database, port_of, unused_port

import rsrepair_sql as rs

IN_PLACE = {"table": "patients", "in_place": True, **RULES}
WAITING = (
    "SELECT 1 FROM pg_locks JOIN pg_database AS d ON d.oid = database"
    " WHERE NOT granted AND datname = current_database()"
)
TRIGGER = "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'; CREATE"


def assert_refused(db, message, function=rs.repair, url=None, **options):
    before = db.state()
    with pytest.raises(rs.RepairError, match=message) as caught:
        function(url or db.url, **options)
    assert "\n" not in str(caught.value)
    assert not re.search(r"hunter2|[0-9a-f]{40}", str(caught.value))
    assert db.state() == before


@pytest.mark.parametrize(
    ("function", "setup", "message"),
    [
        (
            rs.repair,
            "CREATE TABLE visits (p int CONSTRAINT own REFERENCES patients ON DELETE CASCADE)",
            "foreign key own of visits is ON DELETE CASCADE",
        ),
        (
            rs.repair,
            "CREATE TABLE visits (p int REFERENCES patients ON DELETE SET NULL)",
            "ON DELETE SET NULL",
        ),
        (
            rs.repair,
            "CREATE TABLE visits (p int REFERENCES patients INITIALLY DEFERRED);"
            " INSERT INTO visits SELECT id FROM patients",
            "rows that refer to these",
        ),
        (
            rs.repair,
            f"{TRIGGER} TRIGGER veto BEFORE DELETE ON patients FOR EACH ROW EXECUTE FUNCTION f()",
            "trigger veto on patients runs on DELETE",
        ),
        (
            rs.repair,
            f"{TRIGGER} CONSTRAINT TRIGGER late AFTER DELETE ON patients INITIALLY DEFERRED"
            " FOR EACH ROW EXECUTE FUNCTION f()",
            "trigger late",
        ),
        (
            rs.repair,
            "CREATE RULE soft AS ON DELETE TO patients DO INSTEAD NOTHING",
            "rule soft rewrites DELETE",
        ),
        (
            rs.repair,
            "CREATE TABLE vips (since date) INHERITS (patients)",
            "child vips has the column since",
        ),
        (
            rs.mend,
            f"{TRIGGER} TRIGGER stamp BEFORE UPDATE ON patients FOR EACH ROW EXECUTE FUNCTION f()",
            "trigger stamp on patients runs on UPDATE",
        ),
        (
            rs.mend,
            "ALTER TABLE patients ADD UNIQUE (id, city); CREATE TABLE notes (p int, city varchar,"
            " FOREIGN KEY (p, city) REFERENCES patients (id, city) ON UPDATE CASCADE)",
            "ON UPDATE CASCADE",
        ),
        (
            rs.mend,
            "ALTER TABLE patients ADD CHECK (age < 0) NOT VALID",
            "violates check constraint.*--column",
        ),
    ],
)
def test_a_change_that_would_reach_further_is_refused(db, function, setup, message):
    db(setup)
    assert_refused(db, message, function, **IN_PLACE)


@pytest.mark.parametrize("key", ["city", "lower(city)"])
@pytest.mark.parametrize(
    "setup",
    [
        "CREATE TABLE kid (id int REFERENCES rest ON DELETE CASCADE); INSERT INTO kid VALUES (6)",
        f"{TRIGGER} TRIGGER gone AFTER DELETE ON rest FOR EACH ROW EXECUTE FUNCTION f()",
        f"{TRIGGER} TRIGGER come BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()",
    ],
)
def test_an_edit_that_moves_its_row_to_another_partition_is_a_delete_too(db, key, setup):
    db(f"CREATE TABLE t (id int, zip text, city text) PARTITION BY LIST ({key})")
    db("CREATE TABLE leeds PARTITION OF t FOR VALUES IN ('Leeds', 'leeds')")
    db("CREATE TABLE rest PARTITION OF t (PRIMARY KEY (id)) DEFAULT")
    db("INSERT INTO t SELECT generate_series(1, 5), '1', 'Leeds' UNION SELECT 6, '1', 'Leds'")
    db(setup)
    assert_refused(db, "another partition", rs.mend, table="t", fds="zip -> city", in_place=True)


def test_a_trigger_that_is_off_or_on_another_event_is_no_obstacle(db):
    db(f"{TRIGGER} TRIGGER a BEFORE INSERT OR UPDATE ON patients FOR EACH ROW EXECUTE FUNCTION f()")
    db("CREATE TRIGGER b BEFORE DELETE ON patients FOR EACH ROW EXECUTE FUNCTION f()")
    db("ALTER TABLE patients DISABLE TRIGGER b")
    rs.repair(db.url, **IN_PLACE)
    assert len(db.rows("patients")) == 147


@pytest.mark.parametrize(
    ("harm", "fault"),
    [
        ("INSERT INTO patients (id) VALUES (-1)", "148 rows are left, not 147"),
        ("UPDATE patients SET age = age", "0 rows were deleted, not 53"),
    ],
)
def test_the_server_is_checked_before_the_commit(db, harm, fault):
    db(
        "CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN"
        f" IF current_query() ~ '_removed.* JOIN ' THEN {harm}; END IF; END $$;"
        " CREATE EVENT TRIGGER meddler ON ddl_command_end EXECUTE FUNCTION f()"
    )
    assert_refused(db, f"failed its check before the commit.*{fault}", **IN_PLACE)


def test_the_server_checks_the_dependencies_itself(db):
    db(
        "CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN"
        " IF current_query() ~ '_removed.* JOIN ' THEN UPDATE patients SET city = id::text"
        " WHERE id NOT IN (SELECT id FROM patients_removed); END IF; END $$;"
        " CREATE EVENT TRIGGER meddler ON ddl_command_end EXECUTE FUNCTION f()"
    )
    assert_refused(db, "zip -> city does not hold on the server", **IN_PLACE)


def test_rows_that_a_policy_hides_do_not_make_a_table_look_clean(db):
    db("ALTER TABLE patients ENABLE ROW LEVEL SECURITY")
    db("CREATE POLICY few ON patients USING (id = 1)")
    url = db.role("SELECT ON patients")
    assert_refused(db, "row-level security.*BYPASSRLS", rs.check, url, table="patients", **RULES)


@pytest.mark.parametrize(
    ("grants", "options", "message"),
    [
        ([], {}, "Cannot read public.patients: permission denied"),
        (["SELECT ON patients"], {"in_place": True}, "permission denied.*Ask for that right"),
        (["SELECT, UPDATE ON patients"], {"in_place": True}, "lacks the right to DELETE"),
        (["ALL ON patients"], {"in_place": True}, "patients_removed: permission denied for schema"),
        (["SELECT ON patients"], {"output_table": "clean"}, "public.clean: permission denied"),
    ],
)
def test_a_missing_right_is_found_before_the_search(db, grants, options, message):
    db("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    steps = []
    url = db.role(*grants)
    assert_refused(
        db, message, url=url, table="patients", **RULES, **options, progress=steps.append
    )
    assert steps == ["Reading the table"]


def test_a_connection_that_fails_names_no_secret(db):
    url, port = db.role(), port_of(db.url)
    for wrong, message in {
        url.replace("hunter2", "hunter22"): "password authentication failed.*PGPASSWORD",
        url.replace(f":{port}", f":{unused_port()}"): "Check the host and the port",
        url + "x": "does not exist. Check the user and the database",
        url + "?colour=red": "invalid URI query parameter",
        **{url.replace("hunter2", f"hunter2{odd}x"): "malformed" for odd in "@/%"},
        url.replace("hunter2", "1/?a=hunter2"): "malformed",
    }.items():
        assert_refused(db, message, rs.check, wrong, table="patients", **RULES)


def test_the_password_may_come_from_libpq(db, monkeypatch):
    url = db.role("SELECT ON patients").replace(":hunter2", "").replace("ql:", "ql+psycopg:")
    monkeypatch.setenv("PGPASSWORD", "hunter2")
    assert rs.check(url, table="patients", **RULES).rows == 200


def test_no_report_shows_the_password(db, cli, tmp_path):
    url = db.role("SELECT ON patients", "CREATE ON SCHEMA public")
    flags = ["--table", "patients", *FLAGS, "-o", url, "--output-table", "clean", "--overwrite"]
    shown = [
        cli("repair", url, *flags, *more)
        for more in (["--json"], ["--html", "r.html", "--show-sql"])
    ]
    texts = [*(done.stdout + done.stderr for done in shown), (tmp_path / "r.html").read_text()]
    assert [("127.0.0.1" in text, "hunter2" in text) for text in texts] == [(True, False)] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {},
            "--table or --query. The tables are 'public.patients', 'public.seen'",
        ),
        ({"table": "patient"}, "There is no table 'patient'.*Did you mean 'public.patients'"),
        ({"table": "seen", "in_place": True}, "needs a stored table"),
        ({"query": "TABLE patients", "in_place": True}, "needs a stored table"),
        ({"table": "patients", "output_table": "public.PATIENTS"}, "is the source"),
        ({"table": "seen", "output_table": "patients"}, "is the source"),
        ({"query": "TABLE seen", "output_table": "patients"}, "is the source"),
        ({"table": "patients", "output_table": "seen"}, "is a view"),
        ({"table": "patients", "output_table": "a", "removed_table": "A"}, "same destination"),
        ({"table": "patients", "output_table": "x" * 64}, "past PostgreSQL's 63 bytes"),
        ({"table": "patients", "output_table": "nowhere.t"}, "Create the schema"),
        ({"query": "SELECT nothing FROM patients"}, 'column "nothing" does not exist'),
        ({"query": "DELETE FROM patients RETURNING *"}, "Cannot read the query"),
        (
            {"query": "TABLE patients) AS t; DELETE FROM patients; (SELECT 1"},
            "Cannot read the query",
        ),
        ({"query": "SELECT *, wipe() FROM patients"}, "A query may not write"),
        ({"query": "SELECT *, wipe() FROM patients", "output_table": "t"}, "A query may not write"),
    ],
)
def test_refusals(db, options, message):
    db("CREATE VIEW seen AS TABLE patients")
    db("CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS 'DELETE FROM patients RETURNING 1'")
    assert_refused(db, message, **RULES, **options, overwrite=True)


def test_the_source_is_known_under_another_url(db):
    other = db.role("ALL ON patients", "CREATE ON SCHEMA public")
    options = {"output": other, "output_table": "patients", "overwrite": True}
    assert_refused(db, "is the source", table="patients", **RULES, **options)


def test_an_existing_table_needs_overwrite(db):
    db("CREATE TABLE clean AS SELECT 1")
    assert_refused(db, "already exists", table="patients", **RULES, output_table="clean")
    rs.repair(db.url, table="patients", **RULES, output_table="clean", overwrite=True)
    assert len(db.rows("clean")) == 147


def test_the_backup_of_a_long_name_is_another_table(db):
    name = "é" * 31 + "x"
    db(f"ALTER TABLE patients RENAME TO {name}")
    rs.repair(db.url, **{**IN_PLACE, "table": name}, overwrite=True)
    assert sorted(map(len, db.state().values())) == [53, 147]


def test_a_lock_is_waited_for_only_so_long(db):
    with closing(Database(db.url).connection) as other, other.transaction():
        other.execute("UPDATE patients SET age = age WHERE id = 1")
        url = f"{db.url}?options=-clock_timeout%3D100"
        assert_refused(db, "lock timeout.*Another session holds a lock", url=url, **IN_PLACE)


def test_a_full_disk(db):
    db(
        "CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN"
        " IF current_query() ~ ' JOIN ' THEN RAISE disk_full; END IF; END $$;"
        " CREATE EVENT TRIGGER full_disk ON ddl_command_end EXECUTE FUNCTION f()"
    )
    assert_refused(db, "The server's disk is full", **IN_PLACE)


def test_a_second_writer_waits_for_a_change_in_place(db):
    breaking = "INSERT INTO patients VALUES (999, '01106', 'Elsewhere')"
    writer = threading.Thread(target=db, args=[breaking])

    def start_writer():
        writer.start()
        with closing(Database(db.url).connection) as watcher:
            while not watcher.execute(WAITING).fetchall():
                assert writer.is_alive()

    rs.repair(db.url, **IN_PLACE, progress=during_the_search(start_writer))
    writer.join()
    assert (len(db.rows("patients")), len(db.rows("patients_removed"))) == (148, 53)


def test_a_row_that_is_committed_while_we_wait_for_the_lock_is_seen(db):
    with closing(Database(db.url).connection) as other:
        other.execute("BEGIN; INSERT INTO patients VALUES (999, '01106', 'Elsewhere', 'English')")

        def commit_once_waited_for():
            while not db(WAITING) and time.monotonic() < end:
                time.sleep(0.01)
            other.execute("COMMIT")

        end = time.monotonic() + 30
        (committer := threading.Thread(target=commit_once_waited_for)).start()
        assert rs.repair(db.url, **IN_PLACE).report.rows_in == 201
        committer.join()
    assert rs.check(db.url, table="patients", fds="zip -> city").ok


def test_a_copy_has_the_rows_that_were_read_whatever_happens_to_the_source(db):
    rs.repair(db.url, table="patients", **RULES, output_table="calm")

    def churn():
        db("DELETE FROM patients WHERE id % 2 = 0")
        db("VACUUM patients")
        db("INSERT INTO patients SELECT -n, '01106', n FROM generate_series(1, 200) AS n")

    rs.repair(
        db.url, table="patients", **RULES, output_table="busy", progress=during_the_search(churn)
    )
    assert db.rows("busy") == db.rows("calm")


def test_an_idle_timeout_does_not_end_the_search(db):
    url = f"{db.url}?options=-cidle_in_transaction_session_timeout%3D400"
    rs.repair(url, **IN_PLACE, progress=during_the_search(lambda: time.sleep(0.6)))
    assert len(db.rows("patients")) == 147


STAGES = [
    b"LOCK TABLE",
    b"ctid FROM",
    b"FROM STDIN",
    b"CREATE TABLE.* JOIN ",
    b"DELETE FROM",
    b"rivals",
]


@pytest.mark.parametrize(
    ("function", "stage"),
    [
        *((rs.repair, stage) for stage in STAGES),
        (rs.mend, b"UPDATE "),
        (rs.mend, rb"CREATE TABLE.*CAST"),
    ],
)
def test_a_cut_connection_changes_nothing(db, function, stage):
    with closing(Relay(db.url, stage, answer_lost=True)) as relay:
        assert_refused(
            db, "Nothing was changed. The connection was lost", function, relay.url, **IN_PLACE
        )


@pytest.mark.parametrize("answer_lost", [False, True])
def test_a_connection_that_is_cut_at_the_commit_leaves_all_or_nothing(db, answer_lost):
    relay = Relay(db.url, rb"COMMIT\0", answer_lost=answer_lost)
    with closing(relay), pytest.raises(rs.RepairError, match="all was written there or nothing"):
        rs.repair(relay.url, **IN_PLACE)
    assert sorted(map(len, db.state().values())) == ([53, 147] if answer_lost else [200])


@pytest.mark.parametrize("stage", STAGES[2:])
@pytest.mark.slow
def test_a_kill_changes_nothing(db, stage):
    before = db.state()
    killed_at(
        db.url, stage, lambda url: ["repair", url, "--table", "patients", *FLAGS, "--in-place"]
    )
    assert db.state() == before
