"""Refusing a change in place that would reach further than the rows in its backup."""

from collections.abc import Sequence

from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.places.postgres.catalog import ServerTable, members, oids
from rsrepair_sql.tables.places.postgres.server import Server, literal

# For each statement: its bit in pg_trigger.tgtype, and its code in pg_rewrite.ev_type.
_TRIGGER_BITS = {"INSERT": 4, "DELETE": 8, "UPDATE": 16}
_RULE_EVENTS = {"DELETE": "4", "UPDATE": "2"}
_ACTIONS = {"c": "CASCADE", "n": "SET NULL", "d": "SET DEFAULT"}


def refuse_hazards(
    server: Server, table: ServerTable, statement: str, others: Sequence[ServerTable] = ()
) -> None:
    """`statement` is DELETE or UPDATE. The `others` lose rows with it, and are checked after it."""
    tables = members(server, table)
    if odd := [one for one in tables if one.kind not in ("r", "p")]:
        raise _refusal(table, f"its partition {odd[0]} is a foreign table, whose rows have no keys")
    own = oids(tables)
    ((may,),) = server.fetch(f"SELECT has_table_privilege({table.oid}::oid, '{statement}')")
    if not may:
        raise _refusal(table, f"this role lacks the right to {statement}", "Ask for it")
    _refuse_triggers(server, table, own, statement)
    for (name,) in server.fetch(
        f"SELECT rulename::text FROM pg_rewrite WHERE ev_class IN ({own})"
        f" AND {_is_enabled('ev_enabled')} AND ev_type = '{_RULE_EVENTS[statement]}' ORDER BY 1"
    ):
        raise _refusal(table, f"the rule {name} rewrites {statement}", "Disable it for the run")
    if statement == "DELETE":
        checked = [one for other in others for one in members(server, other)]
        is_outside = f"conrelid NOT IN ({oids([*tables, *checked])})" if others else "true"
        _refuse_cascades(server, table, own, "DELETE", "confdeltype", is_outside)
        _refuse_wider_children(server, table, own)


def refuse_cascading_edits(server: Server, table: ServerTable, columns: Sequence[str]) -> None:
    """Refuse edits that would set off a foreign key's action, or a trigger by moving a row."""
    own, names = oids(members(server, table)), ", ".join(map(literal, columns))
    is_edited = (
        "EXISTS (SELECT FROM pg_attribute WHERE attrelid = confrelid AND attnum = ANY(confkey)"
        f" AND (attgenerated <> '' OR attname IN ({names})))"
    )
    _refuse_cascades(server, table, own, "UPDATE", "confupdtype", is_edited)
    # A row that moves to another partition is deleted and inserted. The 0 stands for an expression.
    if server.fetch(
        f"SELECT 1 FROM pg_partitioned_table WHERE partrelid IN ({own}) AND (0 = ANY(partattrs) OR"
        " EXISTS (SELECT FROM pg_attribute WHERE attrelid = partrelid AND attnum = ANY(partattrs)"
        f" AND attname IN ({names})))"
    ):
        cause = "an edit may move its row to another partition, and "
        for statement in ("DELETE", "INSERT"):
            _refuse_triggers(server, table, own, statement, cause)
        _refuse_cascades(server, table, own, "DELETE", "confdeltype", "true", cause)


def _refuse_triggers(
    server: Server, table: ServerTable, own: str, statement: str, cause: str = ""
) -> None:
    """Refuse if an enabled trigger runs on `statement` in a table whose OID is listed in `own`."""
    for name, on in server.fetch(
        f"SELECT tgname::text, tgrelid::regclass::text FROM pg_trigger WHERE tgrelid IN ({own})"
        f" AND NOT tgisinternal AND {_is_enabled('tgenabled')}"
        f" AND tgtype & {_TRIGGER_BITS[statement]} <> 0 ORDER BY 1, 2"
    ):
        raise _refusal(
            table,
            f"{cause}the trigger {name} on {on} runs on {statement}, and nothing could verify or"
            " undo what it does",
            "Disable it for the run",
        )


def _is_enabled(column: str) -> str:
    """D is disabled, and R runs only where the session plays a replica."""
    is_replica = "current_setting('session_replication_role') = 'replica'"
    return f"({column} = 'A' OR {column} = CASE WHEN {is_replica} THEN 'R' ELSE 'O' END::\"char\")"


def _refuse_cascades(
    server: Server,
    table: ServerTable,
    own: str,
    statement: str,
    action: str,
    condition: str,
    cause: str = "",
) -> None:
    """Refuse if a foreign key to the tables in `own` would change its rows on `statement`."""
    for name, child, code in server.fetch(
        f"SELECT conname::text, conrelid::regclass::text, {action}::text FROM pg_constraint"
        f" WHERE contype = 'f' AND confrelid IN ({own}) AND {action} IN ('c', 'n', 'd')"
        f" AND {condition} ORDER BY oid"
    ):
        raise _refusal(
            table,
            f"{cause}the foreign key {name} of {child} is ON {statement} {_ACTIONS[code]}, so rows"
            " there would change with no backup",
            "Make it NO ACTION",
        )


def _refuse_wider_children(server: Server, table: ServerTable, own: str) -> None:
    """Refuse if a table that inherits from this one has a column that the backup would lack."""
    live = "attnum > 0 AND NOT attisdropped"
    for child, column in server.fetch(
        f"SELECT attrelid::regclass::text, attname::text FROM pg_attribute"
        f" WHERE attrelid IN ({own}) AND {live} AND attname NOT IN"
        f" (SELECT attname FROM pg_attribute WHERE attrelid = {table.oid}::oid AND {live})"
    ):
        raise _refusal(
            table,
            f"its child {child} has the column {column}, which the backup would lack",
            "Repair each child by itself",
        )


def _refusal(table: ServerTable, problem: str, remedy: str | None = None) -> RepairError:
    advice = f"{remedy}, or use" if remedy else "Use"
    return RepairError(
        f"Cannot change {table} in place: {problem}. {advice} {Setting('--output-table')}."
    )
