"""The everyday jobs whose times the manual gives, each beside the plain query nearest to it."""

import tempfile
from pathlib import Path

from benchmarks import keys, rows
from benchmarks.measure import Page, beside_copy, repeated
from benchmarks.performance import CHAIN, NON_CHAIN, OPEN_SOLVER, SHARES, census


def main(folder: Path) -> None:
    page = Page("everyday")
    page.table("Everyday jobs", "job", "kept", "seconds", "times the query", "MiB")
    for count, name, fds in (
        (1_500_000, "chain", CHAIN),
        (30_000_000, "chain", CHAIN),
        (1_500_000, "non-chain", NON_CHAIN),
    ):
        paired = beside_copy(census(folder, count), *fds, *SHARES, *OPEN_SOLVER)
        page.row(f"census, {count:,} rows, {name}", *paired.cells())
    source = folder / "invoices.parquet"
    keys.table("invoices", 1_000_000).to_parquet(source, row_group_size=120_000)
    flags = [*repeated("--fd", keys.RULES["invoices"]), "--preserve", "segment", *OPEN_SOLVER]
    page.row("invoices, 1,000,000 rows, four dependencies", *beside_copy(source, *flags).cells())
    rows.write_table(source)
    for flags, preserve, clause in rows.CASES[:2]:
        paired = beside_copy(source, *flags, "--preserve", preserve, clause=clause)
        page.row(f"invoices, 10,000,000 rows, {' '.join(flags)}", *paired.cells())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
