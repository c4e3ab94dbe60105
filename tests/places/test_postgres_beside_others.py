"""PostgreSQL with other sessions, roles and servers: a standby, a subscriber and a pool."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from conftest import EXAMPLE
from servers import RULES, Database, new_database, new_name, wait_until

import rsrepair_sql as rs

IN_PLACE = {"table": "patients", "in_place": True, **RULES}
WAITING = (
    "SELECT 1 FROM pg_locks JOIN pg_database AS d ON d.oid = database"
    " WHERE NOT granted AND datname = current_database()"
)


def while_another_commits(db, statements, call):
    """Run the call, which must wait for a lock that these statements hold."""
    other = Database(db.url)
    with closing(other.connection), ThreadPoolExecutor() as pool:
        other(f"BEGIN; {statements}")
        running = pool.submit(call)
        wait_until(lambda: running.done() or db(WAITING))
        other("COMMIT")
        return running.result()


@pytest.mark.parametrize(
    "source",
    [
        {"table": "patients"},
        {"table": "seen"},
        {"query": "TABLE patients"},
        {"query": "SELECT * FROM f()"},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "reload",
    [
        "TRUNCATE patients; INSERT INTO patients TABLE spare",
        "DROP TABLE patients CASCADE; CREATE TABLE patients AS TABLE spare;"
        " CREATE VIEW seen AS TABLE patients",
    ],
    ids=["truncate", "drop"],
)
def test_a_table_that_is_reloaded_meanwhile_is_read_whole(db, source, reload):
    db(
        "CREATE TABLE spare AS TABLE patients; CREATE VIEW seen AS TABLE patients;"
        "CREATE FUNCTION f() RETURNS SETOF spare STABLE LANGUAGE plpgsql"
        " AS 'BEGIN RETURN QUERY TABLE patients; END'"
    )
    report = while_another_commits(db, reload, lambda: rs.check(db.url, **source, **RULES))
    assert (report.rows, report.ok) == (200, False)


def test_saved_rows_that_come_while_we_wait_are_kept_too(db):
    rs.repair(db.url, **IN_PLACE, removed_table="q")
    while_another_commits(
        db,
        "INSERT INTO q (id) VALUES (-1)",
        lambda: rs.repair(db.url, **IN_PLACE, removed_table="q", overwrite=True),
    )
    assert len(db.rows("q_older")) == 54


@pytest.mark.parametrize("source", [{"table": "patients"}, {"query": "TABLE patients"}], ids=str)
def test_a_standbys_table_is_never_overwritten_through_its_primary(db, source):
    standby = Database(db.url_on("STANDBY").rpartition("/")[0] + "/postgres")
    ((written,),) = db("SELECT pg_current_wal_insert_lsn()::text")
    db("CHECKPOINT")
    with closing(standby.connection):
        wait_until(lambda: standby(f"SELECT pg_last_wal_replay_lsn() >= '{written}'")[0][0])
    options = {**source, **RULES, "output": db.url, "overwrite": True}
    with pytest.raises(rs.RepairError, match="is the source"):
        rs.repair(db.url_on("STANDBY"), **options, output_table="patients")
    rs.repair(db.url_on("STANDBY"), **options, output_table="clean")
    assert [len(db.rows(name)) for name in ("patients", "clean")] == [200, 147]


@pytest.fixture
def subscriber(db):
    for own in new_database("SUBSCRIBER"):
        name = new_name()
        own("TRUNCATE patients")
        db("CREATE PUBLICATION everything FOR ALL TABLES")
        own(f"CREATE SUBSCRIPTION {name} CONNECTION '{db.url}' PUBLICATION everything")
        yield own, name
        own(f"DROP SUBSCRIPTION {name}")


def test_no_new_table_stops_a_subscriber(db, subscriber):
    other, subscription = subscriber
    for options in (IN_PLACE, {"table": "patients", **RULES, "output_table": "clean"}):
        with pytest.raises(rs.RepairError, match=r"publication everything.*--append"):
            rs.repair(db.url, **options)
    assert list(db.state()) == ["patients"]
    for one in (db, other):
        one("CREATE TABLE patients_removed (LIKE patients, _rsrepair_reason text)")
    other(f"ALTER SUBSCRIPTION {subscription} REFRESH PUBLICATION")
    rs.repair(db.url, **IN_PLACE, append=True)
    wait_until(lambda: other.state() == db.state())
    assert sorted(map(len, other.state().values())) == [53, 147]


@pytest.mark.parametrize("source", [{"table": "patients"}, {"query": "TABLE patients"}], ids=str)
def test_a_subscribers_table_is_never_overwritten_through_its_publisher(db, subscriber, source):
    other, _ = subscriber
    wait_until(lambda: other.state() == db.state())
    options = {**source, **RULES, "output": db.url, "overwrite": True}
    for url in (other.url, other.role("SELECT ON patients")):
        with pytest.raises(rs.RepairError, match="is the source"):
            rs.repair(url, **options, output_table="patients")
    for one in (db, other):
        one("CREATE TABLE clean (LIKE patients)")
    rs.repair(other.url, **options, output_table="clean")
    assert [len(db.rows(name)) for name in ("patients", "clean")] == [200, 147]


def test_a_temporary_schema_is_refused(db):
    with pytest.raises(rs.RepairError, match="pg_temp would be gone"):
        rs.repair(db.url, **IN_PLACE, removed_table="pg_temp.q")


def rows_seen_by(url, table):
    import psycopg

    with closing(Database(url).connection) as connection:
        try:
            return len(connection.execute(f"TABLE {table}").fetchall())
        except psycopg.errors.InsufficientPrivilege:
            return 0


@pytest.mark.parametrize(("command", "backup"), [(rs.repair, "removed"), (rs.mend, "changes")])
def test_a_backup_is_no_more_readable_than_its_source(db, command, backup):
    insider, outsider = db.role("SELECT ON patients"), db.role()
    names = ", ".join(re.search(r"//(\w+)", url)[1] for url in (insider, outsider))
    db(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC, {names}")
    warnings = command(db.url, **IN_PLACE).report.warnings
    assert rows_seen_by(insider, f"patients_{backup}") > 0
    assert rows_seen_by(outsider, f"patients_{backup}") == 0
    assert any("lacks the default privileges" in warning for warning in warnings)


def test_rows_that_a_policy_hides_stay_hidden(db):
    readers = [db.role("SELECT ON patients"), db.role("pg_read_all_data")]
    db(
        "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC;"
        "ALTER TABLE patients ENABLE ROW LEVEL SECURITY;"
        "CREATE POLICY own ON patients USING (id < 0)"
    )
    for _ in range(2):
        rs.repair(db.url, **IN_PLACE, removed_table="q", overwrite=True)
    assert len(db.rows("q_older")) == 53
    assert [rows_seen_by(url, "q_older") for url in readers] == [0, 0]


def test_rights_follow_the_rows_under_another_url_and_into_a_replaced_table(db):
    reader = db.role()
    db("CREATE TABLE secret (other int); ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC")
    wanted = {"output": db.url, "output_table": "secret", "removed_table": "gone"}
    rs.repair(db.url_on("POOL"), table="patients", **RULES, **wanted, overwrite=True)
    assert [len(db.rows(name)) for name in ("secret", "gone")] == [147, 53]
    assert [rows_seen_by(reader, name) for name in ("secret", "gone")] == [0, 0]


def test_loading_takes_no_right_to_read(db):
    db("CREATE TABLE clean (LIKE patients)")
    loader = db.role("INSERT, TRUNCATE ON clean")
    rs.repair(EXAMPLE, **RULES, output=loader, output_table="clean", overwrite=True)
    assert len(db.rows("clean")) == 147


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("ALTER TABLE q SET UNLOGGED", "unlogged"),
        ("CREATE RULE away AS ON INSERT TO q DO INSTEAD NOTHING", "rule away"),
        (
            "CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN new; END';"
            "CREATE TRIGGER meddle BEFORE INSERT ON q FOR EACH ROW EXECUTE FUNCTION f()",
            "trigger meddle",
        ),
    ],
)
def test_saved_rows_go_only_where_they_are_sure_to_stay(db, setup, message):
    db(f"CREATE TABLE q (LIKE patients, _rsrepair_reason text); {setup}")
    with pytest.raises(rs.RepairError, match=message):
        rs.repair(db.url, **IN_PLACE, removed_table="q", append=True)


def test_saved_rows_are_not_replaced_without_their_lock(db):
    rs.repair(db.url, **IN_PLACE)
    with pytest.raises(rs.RepairError, match="holds saved rows"):
        rs.repair(db.url, table="patients", **RULES, removed=db.url, overwrite=True)


def test_a_table_of_the_users_that_shows_more_gets_a_warning(db):
    db("CREATE TABLE q (LIKE patients, _rsrepair_reason text); GRANT SELECT (id) ON q TO PUBLIC")
    report = rs.repair(db.url, **IN_PLACE, removed_table="q", append=True).report
    assert any(one.startswith("PUBLIC can read the table public.q") for one in report.warnings)


def test_overwrite_keeps_grants_views_and_identity_columns(db):
    db(
        "CREATE TABLE clean (LIKE patients INCLUDING ALL); CREATE VIEW seen AS TABLE clean;"
        "ALTER TABLE clean ALTER id ADD GENERATED ALWAYS AS IDENTITY"
    )
    reader = db.role("SELECT ON clean")
    options = {"table": "patients", **RULES, "output_table": "clean"}
    rs.repair(db.url, **options, overwrite=True)
    assert (
        rows_seen_by(reader, "clean") == len(set(db.rows("seen")) & set(db.rows("patients"))) == 147
    )
    with pytest.raises(rs.RepairError, match=r'"clean_pkey". Key \(id\)=\(\d+\) already exists'):
        rs.repair(db.url, **options, append=True)
    db("CREATE TABLE visits (patient int REFERENCES clean ON DELETE CASCADE)")
    with pytest.raises(rs.RepairError, match=r'"visits" references "clean".*--append'):
        rs.repair(db.url, **options, overwrite=True)


def test_a_partition_is_not_appended_to_through_its_parent(db):
    db(
        "CREATE TABLE every (LIKE patients) PARTITION BY RANGE (id);"
        "CREATE TABLE rest PARTITION OF every DEFAULT"
    )
    rs.repair(db.url, table="patients", **RULES, output_table="every", append=True)
    with pytest.raises(rs.RepairError, match="is the source"):
        rs.repair(db.url, table="rest", **RULES, output_table="every", append=True)
    assert len(db.rows("rest")) == 147


@pytest.fixture
def busy_pool(db):
    """The pool's URL, while other clients make it hand its connections around."""
    url, stop = db.url_on("POOL"), threading.Event()

    def chatter():
        with closing(Database(url).connection) as connection:
            while not stop.wait(0.002):
                connection.execute("SELECT %s::int", [1], prepare=False)

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(chatter) for _ in range(3)]
        yield url
        stop.set()
        for client in clients:
            client.result()


def test_a_pool_in_transaction_mode_works_and_keeps_nothing_of_ours(db, busy_pool):
    assert not rs.check(busy_pool, table="patients", **RULES).ok
    rs.repair(busy_pool, query="TABLE patients", **RULES, output_table="clean")
    rs.mend(busy_pool, **IN_PLACE)
    rs.repair(busy_pool, **IN_PLACE, append=True)
    assert len(db.rows("patients")) + len(db.rows("patients_removed")) == 200
    assert db("SELECT relname FROM pg_class WHERE relpersistence = 't'") == []
