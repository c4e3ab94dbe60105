"""Refusing the places that are not supported, each with a way round."""

import re

from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting, either
from rsrepair_sql.tables.addresses import is_url, names_postgres, names_s3

_WAREHOUSES = {
    "athena": "Athena",
    "awsathena": "Athena",
    "bigquery": "BigQuery",
    "bq": "BigQuery",
    "clickhouse": "ClickHouse",
    "databricks": "Databricks",
    "redshift": "Redshift",
    "snowflake": "Snowflake",
    "trino": "Trino",
}
_DATABASES = {
    "mariadb": "MariaDB",
    "mssql": "SQL Server",
    "mysql": "MySQL",
    "oracle": "Oracle",
    "sqlite": "SQLite",
    "sqlite3": "SQLite",
    "sqlserver": "SQL Server",
}
_SUFFIXES = {"sqlite": "SQLite", "sqlite3": "SQLite", "iceberg": "Iceberg"}


def refuse_unsupported(name: str) -> None:
    """Raise for a URL or a suffix of a system that rows are neither read from nor written to."""
    if suffix := _SUFFIXES.get(name.rstrip("/").rpartition(".")[2].lower() if "." in name else ""):
        raise RepairError(
            f"{name} names a table of {suffix}, which is not supported. Use Parquet or CSV."
        )
    if is_url(name) and not (names_postgres(name) or names_s3(name)):
        raise unsupported_url(name)


def unsupported_url(url: str) -> RepairError:
    """The error for a URL of a system that is not supported, with a way round that suits it."""
    scheme, _, rest = url.partition("://")
    system = re.split("[+:]", scheme.lower().removeprefix("jdbc:"))[0]
    if system in _WAREHOUSES:
        return RepairError(
            f"{url} is in {_WAREHOUSES[system]}, and reading or writing a warehouse is not"
            f" supported. {either(shell='`check --sql`', python='check_sql()')} gives a query to"
            " run there. To repair, unload the table to Parquet."
        )
    if name := _DATABASES.get(system) or {"iceberg": "Iceberg"}.get(system):
        return RepairError(
            f"{url} is in {name}, which is not supported. Export the table as Parquet or CSV."
        )
    advice = f"Use a local copy, or Parquet there with {Setting('--engine', 'spark')}."
    if system in ("http", "https", "ftp"):
        advice = "Use a local copy. A source can also be piped in, as -."
    elif system == "file":
        advice = f"Give its path, {rest.rpartition('@')[2] if rest[:1] != '/' else rest}."
    return RepairError(f"{url} is a URL, and only s3:// and postgresql:// are supported. {advice}")
