"""One local file that the driver writes, for rows that a person will read in a spreadsheet."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

from rsrepair_sql import limits
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.engines.spark import SparkEngine, translated
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import EngineOptions
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.formats import parquet
from rsrepair_sql.tables.materializing import read_arrays
from rsrepair_sql.tables.places.base import Context
from rsrepair_sql.tables.places.local_files.place import LocalFiles
from rsrepair_sql.tables.places.spark.renaming import spark_frame
from rsrepair_sql.tables.table import Rows


def is_for_driver(address: Address) -> bool:
    """Whether the driver writes it instead of Spark: proposals in any format but Parquet."""
    if address.role != "proposals":
        return False
    return Path(address.location).suffix.lower() not in parquet.FORMAT.suffixes


class DriverFile(LocalFiles):
    """The rows are fetched from Spark, and a DuckDB engine of its own writes them."""

    engine_type = SparkEngine  # type: ignore[assignment]

    @classmethod
    def accepts(cls, address: Address, context: Context) -> bool:
        return is_for_driver(address)

    def stage(self, rows: Rows) -> int:
        """Collect the rows on the driver, up to a limit, and write them with DuckDB."""
        spark = self.context.engine
        assert isinstance(spark, SparkEngine)
        with translated():
            fetched = spark_frame(spark, rows).limit(limits.APPLIED_EDITS + 1).toArrow()
        if len(fetched) > limits.APPLIED_EDITS:
            raise RepairError(
                f"{self} would have more than {limits.APPLIED_EDITS:,} lines, the limit for a file"
                " on the driver. End the name in .parquet."
            )
        self.engine = self.context.cleanup.enter_context(closing(DuckEngine(EngineOptions())))
        table = read_arrays(self.engine, fetched.columns, fetched.column_names)
        return super().stage(replace(rows, table=table, relation=table.rows))
