"""The DuckDB engine, on a connection of its own or on the caller's."""

from rsrepair_sql.engines.duck.engine import DuckEngine
from rsrepair_sql.engines.duck.errors import cause_of, translated
from rsrepair_sql.engines.duck.quoting import identifier, literal

__all__ = ["DuckEngine", "cause_of", "identifier", "literal", "translated"]
