"""Making one table of the Arrow tables that files were read as."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.formats.arrow_columns import ArrowOrigin, columns_of, read_columns
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.table import Origin, Table

ADVICE = "Give each column one type in all files, or narrow the source with a glob."


class FileOrigin(ArrowOrigin):
    def after_query(self, columns: Mapping[int, int]) -> Origin:
        """Carry category orders and value labels over to the columns' positions after a query."""
        return replace(
            self,
            orders={new: self.category_order(old) for new, old in columns.items()},
            labels={new: self.value_labels(old) for new, old in columns.items()},
        )


def stacked(parts: Sequence[Any]) -> Any:
    """The rows of all parts in order. Their columns are merged by name, if no value changes."""
    if all(part.schema.equals(parts[0].schema) for part in parts):
        return pa.concat_tables(parts)
    try:
        whole = pa.concat_tables(parts, promote_options="permissive")
        for part in parts:
            for field, column in zip(part.schema, part.columns, strict=True):
                if _changes(column, common := whole.schema.field(field.name).type):
                    raise pa.ArrowInvalid(f"the values of {field.name!r} would change as {common}")
    except pa.ArrowException as error:
        raise RepairError(f"The files' columns cannot be merged: {error}. {ADVICE}") from None
    return whole


def _changes(column: Any, common: Any) -> bool:
    """Tell whether casting a column to the files' common type would alter its values."""
    # A float only widens, and its NaN would differ from itself.
    if column.type in (common, pa.null()) or pa.types.is_floating(column.type):
        return False
    if pa.types.is_dictionary(column.type):
        column, common = column.cast(column.type.value_type), common.value_type
    return not column.cast(common).cast(column.type).equals(column)


def as_table(reading: Reading, whole: Any, parts: Sequence[Any]) -> Table:
    """`whole` has the rows of `parts`, one for each file. Their partition columns are added."""
    if not (width := whole.num_columns):
        raise RepairError(f"{reading.files[0].shown} has no columns. Give a file with a table.")
    for name, values in reading.partitions_beside(whole.column_names).items():
        pairs = zip(values, parts, strict=True)
        cells = [pa.repeat(pa.scalar(value, pa.string()), len(part)) for value, part in pairs]
        whole = whole.append_column(name, pa.chunked_array(cells))
    table = read_columns(reading.engine, columns_of(whole))
    table.origin = FileOrigin({i: table.origin.category_order(i) for i in range(width)})
    table.untyped = frozenset(range(width, whole.num_columns))
    if any(set(part.column_names) != set(parts[0].column_names) for part in parts):
        table.warnings.append("The files' columns differ, so they were merged by name.")
    return table
