"""How databases differ, beyond the syntax that sqlglot takes care of."""

from sqlglot import exp

from rsrepair_sql.engines.templates import as_text, call

# These join on IS NOT DISTINCT FROM by a hash table or an index. PostgreSQL compares every pair
# of rows, and others refuse such a join, so all the rest get window functions.
JOINS_MISSING_KEYS = frozenset({"databricks", "duckdb", "hive", "spark", "spark2", "sqlite"})
# A condition is no value here: it can be neither selected nor grouped by.
HAS_NO_BOOLEAN_VALUES = frozenset({"fabric", "oracle", "teradata", "tsql"})
# True and false are stored as 1 and 0.
STORES_BOOLEANS_AS_NUMBERS = HAS_NO_BOOLEAN_VALUES | {"doris", "mysql", "sqlite", "starrocks"}

_POSTGRES_TYPED = "smallint,integer,bigint,numeric,real,double precision,boolean"


def printed(value: exp.Expr, dialect: str) -> exp.Expr:
    """The value as text, in the collation that it has."""
    if isinstance(value, exp.Cast) and value.is_type("text"):
        return value.copy()
    # MySQL's cast takes the connection's collation, which as a rule ignores case.
    return call("concat", value) if dialect == "mysql" else as_text(value)


def holds_no_text(value: exp.Expr, dialect: str) -> exp.Expr | None:
    """A condition that tells the number 1 from the text '1', where the dialect has one."""
    match dialect:
        case "duckdb":
            return call("typeof", value).neq("VARCHAR")
        case "sqlite":
            return call("typeof", value).neq("text")
        case "postgres":
            # COALESCE turns a domain into its base type.
            base = exp.Coalesce(this=value.copy(), expressions=[exp.null()])
            return as_text(call("pg_typeof", base)).isin(*_POSTGRES_TYPED.split(","))
        case "mysql":
            return call("charset", value).eq("binary")
    return None
