"""The Spark engine, on a session of its own or on the caller's, classic or Connect."""

import contextlib
import os
import re
import shutil
import socket
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import sqlglot
from numpy.typing import NDArray
from sqlglot import exp

from rsrepair_sql import limits
from rsrepair_sql.engines.base import Engine, Verdicts
from rsrepair_sql.engines.templates import Relation, as_text, call, fill, is_missing, select
from rsrepair_sql.errors import RepairError, require, shorten
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.spelling import Setting

# A master that is up answers at once; this allows for a slow network.
_CONNECT_SECONDS = 5
# Our stored tables are narrow, so this many rows are near Spark's own limit of 10 MB.
_BROADCAST_ROWS = 200_000
# A character with marks, Korean letters, or one of the few that Unicode has twice.
_MAY_COMPOSE = r".\p{M}+|.?[\u1100-\u11ff]{1,3}|[\u1f71-\u1ffd\u2126-\u212b\uf900-\ufad9]"
# The settings that can change a result, with the value that our queries assume. The time zone stays
# the caller's, and `_with_failing_casts` covers ANSI mode.
_PINNED = {
    f"spark.sql.{name}": value
    for value, names in {
        "true": (
            "groupByOrdinal",
            "orderByOrdinal",
            "groupByAliases",
            "decimalOperations.allowPrecisionLoss",
        ),
        "false": (
            "variable.substitute",
            "parser.escapedStringLiterals",
            "parser.quotedRegexColumnNames",
            "ansi.doubleQuotedIdentifiers",
            "ansi.enforceReservedKeywords",
            "files.ignoreCorruptFiles",
            "files.ignoreMissingFiles",
            "parquet.binaryAsString",
            "legacy.castComplexTypesToString.enabled",
            "legacy.exponentLiteralAsDecimal.enabled",
        ),
    }.items()
    for name in names
}


@contextlib.contextmanager
def translated(advice: str = "Check the source and the rules.") -> Iterator[None]:
    """Turn Spark's and Py4J's errors into a short RepairError with advice."""
    from py4j.protocol import Py4JError
    from pyspark.errors import PySparkException

    try:
        yield
    except (PySparkException, Py4JError) as error:
        lines = [line for line in str(error).splitlines() if line.strip()] or [repr(error)]
        cause = lines[1] if lines[0].startswith("An error occurred") and lines[1:] else lines[0]
        cause = shorten(cause.split(" SQLSTATE")[0].strip(": ."), 300)
        raise RepairError(f"Spark stopped: {cause}. {advice}") from error


def reaches_jvm(session: Any) -> bool:
    """Whether the session has PySpark's private way to the JVM, which Connect lacks."""
    return all(getattr(session, name, None) is not None for name in ("_jvm", "_jsc"))


def _check_java() -> None:
    """Raise an error if there is no java program in JAVA_HOME or, without that, on the PATH."""
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=Path(home, "bin") if home else None):
        raise RepairError(
            "Spark needs Java 17 or later, and none was found. Install it, or set JAVA_HOME."
        )


def _check_reachable(master: str) -> None:
    """Spark would retry for minutes, and then fail with a page of stack traces."""
    scheme, _, places = master.partition("://")
    if scheme not in ("spark", "sc"):
        return
    for place in places.split("/")[0].split(","):
        with contextlib.suppress(OSError, ValueError):
            address = urlsplit(f"//{place}")
            port = address.port or (7077 if scheme == "spark" else 15002)
            socket.create_connection((address.hostname, port), _CONNECT_SECONDS).close()
            return
    raise RepairError(
        f"Nothing answers at {master}. Check {Setting('--spark-master')}, and that it is running."
    )


class SparkEngine(Engine):
    dialect = "spark"
    class_limit = limits.SPARK_CLASSES
    ordered = False

    def __init__(self, options: EngineOptions) -> None:
        """Start or borrow a Spark session, and pin the settings we need until closing."""
        super().__init__(options.show_sql)
        self._undo = contextlib.ExitStack()
        self.session: Any = options.connection or self._start(options)
        for name, value in _PINNED.items():
            # A release of Spark that lacks the setting raises.
            with contextlib.suppress(RepairError), translated():
                if str(self.session.conf.get(name)).lower() != value:
                    self._undo.callback(self._restore, name, self.session.conf.get(name, None))
                    self.session.conf.set(name, value)

    def _restore(self, name: str, value: str | None) -> None:
        """Put a Spark setting back to its earlier value, ignoring errors."""
        with contextlib.suppress(RepairError, OSError), translated():
            if value is None:
                self.session.conf.unset(name)
            else:
                self.session.conf.set(name, value)

    def _start(self, options: EngineOptions) -> Any:
        """The active session, or a new one for --spark-master."""
        sessions = require("pyspark.sql", "spark", Setting("--engine", "spark")).SparkSession
        master = options.spark_master
        if (active := sessions.getActiveSession()) is not None and master is None:
            return active
        remote = (master or "").startswith("sc://")
        _check_reachable(master or "")
        if not remote:
            _check_java()
        builder = (
            sessions.builder.remote(master) if remote else _configure(sessions.builder, options)
        )
        with translated(f"Check {Setting('--spark-master')}, and that Java is 17 or later."):
            return builder.getOrCreate()

    def frame(self, query: exp.Query) -> Any:
        """Turn a query into a lazy Spark DataFrame."""
        self.announce(statement := self.render(query))
        with translated():
            return self.session.sql(statement)

    def fetch(self, query: exp.Query) -> list[tuple[Any, ...]]:
        """Run a query and collect its rows as tuples."""
        with translated():
            return [tuple(row) for row in self.frame(query).collect()]

    def arrays(self, query: exp.Query) -> dict[str, NDArray[Any]]:
        """Run a query and collect a NumPy array for each column."""
        with translated():
            found = self.frame(query).toArrow()
        return {name: np.asarray(found[name].to_numpy()) for name in found.column_names}

    def store(self, purpose: str, query: exp.Query) -> exp.Table:
        """Checkpoint a query's result as a temporary view, with a broadcast hint if it is small."""
        frame = self.checkpoint(self.frame(query))
        # Spark takes a checkpoint to be as large as its source, and would shuffle to join it.
        with translated():
            small = frame.count() <= _BROADCAST_ROWS
        return self.register(purpose, frame.hint("broadcast") if small else frame)

    def render(self, query: exp.Expr) -> str:
        """Write Spark SQL with distinct CTE names and casts that fail on bad values."""
        query = _with_distinct_ctes(query)
        return super().render(query if self._casts_fail else _with_failing_casts(query))

    @cached_property
    def _casts_fail(self) -> bool:
        """Tell whether ANSI mode is on, in which a bad cast raises an error."""
        return self._is_on("spark.sql.ansi.enabled", default="true")

    def _is_on(self, setting: str, *, default: str) -> bool:
        """Tell whether a Spark setting is true."""
        with translated():
            return str(self.session.conf.get(setting, default)).lower() == "true"

    @cached_property
    def _has_checkpoint_folder(self) -> bool:
        with translated():
            context = getattr(self.session, "sparkContext", None)  # Connect has none
            folder = context.getCheckpointDir() if context else None
            return bool(folder or self.session.conf.get("spark.checkpoint.dir", None))

    def warnings(self) -> list[str]:
        """Warn if dynamic allocation could lose checkpoints for want of a checkpoint folder."""
        if self._has_checkpoint_folder or not self._is_on(
            "spark.dynamicAllocation.enabled", default="false"
        ):
            return []
        return [
            "With dynamic allocation, Spark may remove an executor that holds this job's"
            " checkpoints, which fails the job. Set spark.checkpoint.dir to a shared folder."
        ]

    def checkpoint(self, frame: Any, *, outlives_engine: bool = False) -> Any:
        """Evaluate a frame once. With a checkpoint folder, the result outlives its executors."""
        from pyspark import StorageLevel

        with translated():
            if self._has_checkpoint_folder:
                held = frame.checkpoint()
            else:
                held = frame.localCheckpoint(storageLevel=StorageLevel.DISK_ONLY)
        if not outlives_engine:
            self._undo.callback(self._release, held)
        return held

    def _release(self, frame: Any) -> None:
        """Spark never deletes a checkpoint's files by itself. Over Connect, the server must."""
        if not reaches_jvm(self.session):
            return
        # PySpark has no public way. Should this one go, the checkpoint only stays for longer.
        with contextlib.suppress(RepairError, OSError, AttributeError), translated():
            rows = frame._jdf.queryExecution().logical().rdd()
            if (folder := rows.getCheckpointFile()).isDefined():
                path = self.session._jvm.org.apache.hadoop.fs.Path(folder.get())
                path.getFileSystem(self.session._jsc.hadoopConfiguration()).delete(path, True)
            rows.unpersist(False)

    def register(self, purpose: str, frame: Any) -> exp.Table:
        """Make a DataFrame a temporary view, dropped when the engine closes."""
        name = self.new_name(purpose)
        with translated():
            frame.createTempView(name)
        self._undo.callback(self._drop_view, name)
        return exp.table_(name)

    def expose(self, frame: Any, names: Sequence[str]) -> exp.Table:
        """Make a temporary view of a DataFrame with its columns renamed."""
        return self.register("rows", frame.toDF(*names))

    def _drop_view(self, name: str) -> None:
        """Drop a temporary view, ignoring errors."""
        # Clean-up must not hide the error that led here.
        with contextlib.suppress(RepairError, OSError), translated():
            self.session.catalog.dropTempView(name)

    def upload(self, purpose: str, arrays: Any) -> exp.Table:
        """Send arrays in memory to Spark as a temporary view."""
        import pyarrow as pa

        with translated():
            return self.register(purpose, self.session.createDataFrame(pa.table(arrays)))

    def check_expression(self, source: Relation, expression: exp.Expr, label: str) -> None:
        """Raise a clear error if Spark cannot analyse an expression; no rows are read."""
        with translated(f"Write {shorten(label)!r} with functions that Spark has."):
            self.session.sql(self.render(select(source, expression)))

    def draw(self, cells: Sequence[exp.Expr], types: Sequence[str], seed: int) -> exp.Expr:
        """Build a pseudo-random number for each row from its content and the seed."""
        # Rows have no position here, so their content decides, which a retried task sees alike.
        # The hash skips missing values and refuses maps, hence the flags and the JSON.
        content = [
            call("to_json", cell, call("map", *_EXACT_TIMES))
            if re.match("array|map|struct|variant", kind)
            else cell
            for cell, kind in zip(cells, types, strict=True)
        ]
        hashed = call("xxhash64", seed, *content, *map(is_missing, cells))
        return call("shiftrightunsigned", hashed, 1)

    def draw_by(self, value: exp.Expr, seed: int) -> exp.Expr:
        """Build a seeded pseudo-random number that is equal for equal values."""
        return call("shiftrightunsigned", call("xxhash64", seed, as_text(value)), 1)

    def cell_hash(self, text: exp.Expr) -> exp.Expr:
        """Build a hash of a cell's text, as a decimal that can be summed."""
        return exp.cast(call("xxhash64", text), "DECIMAL(20, 0)")

    def row_hash(self, values: Sequence[exp.Expr]) -> exp.Expr:
        """Build one hash of the values and of which are missing."""
        return call("xxhash64", 0, *values, *map(is_missing, values))

    def one_in(self, stride: int) -> exp.Expr:
        """Build a condition that samples about one row in `stride`."""
        return call("rand", 0) * stride < 1

    def with_row_ids(self, rows: Relation, draw: exp.Expr) -> Relation:
        """Store the rows with unique ids, each made of the row's draw and a copy number."""
        # Rows with one draw are nearly always copies of each other, so any numbering of them does.
        copy = exp.Window(
            this=exp.RowNumber(),
            partition_by=[draw.copy()],
            order=exp.Order(expressions=[exp.Ordered(this=draw.copy())]),
        )
        cells = exp.Star(except_=[exp.column("row_id")])
        row_id = call("named_struct", "draw", draw, "copy", copy)
        return self.store("identified", select(rows, cells, exp.alias_(row_id, "row_id")))

    def composer(self, rows: Relation, value: exp.Expr) -> Callable[[exp.Expr], exp.Expr]:
        """Find the sequences that the column has and that compose, and replace each."""

        @cache
        def changing() -> dict[str, str]:
            """Map the data's sequences that NFC changes to their new form, longest first."""
            sequences = call("explode", call("regexp_extract_all", value, _MAY_COMPOSE, 0))
            found = self.fetch(select(rows, exp.alias_(sequences, "found")).distinct())
            pairs = ((text, unicodedata.normalize("NFC", text)) for (text,) in found)
            return {old: new for old, new in sorted(pairs, key=lambda p: -len(p[0])) if old != new}

        def compose(text: exp.Expr) -> exp.Expr:
            """Build SQL that brings a text to NFC by replacing the sequences found in the data."""
            if not changing():
                return text
            olds, news = (call("array", *part) for part in (changing(), changing().values()))
            step = "(text, i) -> replace(text, element_at(:olds, i), element_at(:news, i))"
            each = sqlglot.parse_one(f"aggregate(sequence(1, :count), :text, {step})", "spark")
            slots = {"text": text, "count": len(changing()), "olds": olds, "news": news}
            return exp.replace_placeholders(each, **slots)

        return compose

    def fix_verdicts(
        self, classified: exp.Query, source: Relation, cells: Sequence[exp.Expr], rows: int
    ) -> Verdicts:
        """Freeze which rows are kept by checkpointing the rows with their verdicts."""
        marked = fill("marked", classified=classified, columns=cells)
        return Verdicts(self.register("marked", self.checkpoint(self.frame(marked))), None)

    def close(self) -> None:
        """Run the scheduled clean-up, which drops our views and restores the settings."""
        self._undo.close()


def _with_distinct_ctes(query: exp.Expr) -> exp.Expr:
    """sqlglot moves all CTEs to the top for Spark, where two of one name would clash."""
    query = query.copy()
    for number, clause in enumerate(reversed(list(query.find_all(exp.With)))):
        assert clause.parent
        names = {cte.alias: f"{cte.alias}_{number}" for cte in clause.expressions}
        for table in clause.parent.find_all(exp.Table):
            if table.name in names:
                table.set("alias", exp.TableAlias(this=exp.to_identifier(table.alias_or_name)))
                table.set("this", exp.to_identifier(names[table.name]))
        for cte in clause.expressions:
            cte.args["alias"].set("this", exp.to_identifier(names[cte.alias]))
    return query


def _with_failing_casts(query: exp.Expr) -> exp.Expr:
    """With ANSI mode off, a bad cast gives NULL, and a typo would pass for a missing value."""
    query = query.copy()
    for cast in reversed(list(query.find_all(exp.Cast))):
        if isinstance(cast, exp.TryCast) or cast.to.is_type(*exp.DataType.TEXT_TYPES):
            continue
        lost = exp.and_(is_missing(cast.this.copy()).not_(), is_missing(cast.copy()))
        failure = call("raise_error", "A value does not fit its type. Mend it, or use TRY_CAST")
        cast.replace(exp.Case().when(lost, failure).else_(cast.copy()))
    return query


_EXACT_TIMES = (
    *("timestampFormat", "yyyy-MM-dd HH:mm:ss.SSSSSSXXX"),
    *("timestampNTZFormat", "yyyy-MM-dd HH:mm:ss.SSSSSS"),
)


def _configure(builder: Any, options: EngineOptions) -> Any:
    """The builder with our settings. A local session listens only on this machine."""
    master = options.spark_master
    settings = {
        "spark.app.name": "rsrepair",
        "spark.master": master,
        "spark.local.dir": options.temp_dir,
        "spark.log.level": "OFF",
        "spark.ui.showConsoleProgress": "false",
    }
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if re.match("local", master or ("" if submitted else "local")):
        # A run on one machine has no reason to listen to the network.
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings |= dict.fromkeys(("spark.driver.host", "spark.driver.bindAddress"), "127.0.0.1")
        settings |= {"spark.ui.enabled": "false", "spark.sql.shuffle.partitions": "8"}
    return builder.config(map={key: str(value) for key, value in settings.items() if value})
