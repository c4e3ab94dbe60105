"""Row rules on ten million rows, beside the plain DuckDB query that drops such rows."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import keys
from benchmarks.measure import Page, beside_copy

_ROWS = 10_000_000
_FIRST = "QUALIFY row_number() OVER (PARTITION BY invoice{}) = 1"
# The flags, the preserved column, and the clause of the plain query.
CASES = (
    (["--not-null", "price"], "segment", "WHERE price IS NOT NULL"),
    (["--unique", "invoice"], "segment", _FIRST.format("")),
    (["--unique", "invoice"], "area", _FIRST.format("")),
    (
        ["--unique", "invoice", "--prefer", "line DESC"],
        "segment",
        _FIRST.format(" ORDER BY line DESC"),
    ),
)


def write_table(path: Path) -> None:
    """Invoices with gaps in `price`, most of them in the minority, and with mixed groups."""
    table, random = keys.table("invoices", _ROWS), np.random.default_rng(1)
    is_gap = random.random(_ROWS) < np.where(table.segment == "business", 0.2, 0.04)
    table["price"] = table.price.astype("Int64").mask(is_gap)
    for column in ("segment", "area"):
        is_stray = random.random(_ROWS) < 0.05
        table[column] = table[column].mask(is_stray, table[column].shift(1_000).bfill())
    table.to_parquet(path, row_group_size=120_000)


def main() -> None:
    page = Page("rows")
    page.table("Row rules", "rules", "preserved", "kept", "seconds", "times the query", "MiB")
    with tempfile.TemporaryDirectory() as folder:
        write_table(source := Path(folder) / "table.parquet")
        for flags, preserve, clause in CASES:
            paired = beside_copy(source, *flags, "--preserve", preserve, clause=clause)
            page.row(f"`{' '.join(flags)}`", preserve, *paired.cells())


if __name__ == "__main__":
    main()
