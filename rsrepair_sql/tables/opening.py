"""The one place that chooses an engine for a source."""

import os
from contextlib import AbstractContextManager
from typing import Any

from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.tables.base import Source
from rsrepair_sql.tables.destinations import Destinations
from rsrepair_sql.tables.duck.source import open_on_duckdb
from rsrepair_sql.tables.spark.source import is_spark_object, open_on_spark


def uses_spark(given: Any, options: Options) -> bool:
    implied = is_spark_object(given) or is_spark_object(options.connection)
    implied = implied or options.spark_master is not None
    if implied and options.engine == "duckdb":
        raise RepairError(
            "A Spark source or --spark-master needs --engine spark. Drop one of them."
        )
    return implied or options.engine == "spark"


def open_source(
    given: Any, options: Options, wanted: Destinations
) -> AbstractContextManager[Source]:
    """Start the engine and find the source. Leaving the context closes the engine."""
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    return (open_on_spark if uses_spark(given, options) else open_on_duckdb)(given, options, wanted)
