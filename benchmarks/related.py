"""A million people with ten million visits: as two tables, and joined with --unit."""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.measure import RSREPAIR, Page, Run, measure, repair

_PAIRS = 3
# The minority has more gaps. One visit in 50 is there twice, and one in 200 has no person.
_TABLES = """
CREATE TABLE people AS SELECT i AS id, if(hash(i, 1) % 5 = 0, 'B', 'A') AS ethnicity,
    if(hash(i, 2) % 100 < if(ethnicity = 'B', 12, 3), NULL, 1930 + hash(i, 3) % 80)::INT AS born,
    'name ' || hash(i, 4) % 100000 AS name
FROM range(1000000) AS t(i);
CREATE TABLE visits AS SELECT n AS id, (hash(n, 5) % 1005000)::BIGINT AS person,
    DATE '2020-01-01' + (hash(n, 6) % 1500)::INT AS day, (hash(n, 7) % 5000)::INT - 50 AS charge,
    'ward ' || hash(n, 8) % 40 AS ward
FROM (SELECT if(hash(i) % 50 = 0, i - 1, i) AS n FROM range(10000000) AS t(i));
COPY people TO '{0}/raw/people.parquet';
COPY visits TO '{0}/raw/visits.parquet';
COPY (SELECT v.*, ethnicity, born FROM visits AS v JOIN people AS p ON person = p.id)
    TO '{0}/joined.parquet';
"""
_RULES = """format = 2
[tables.people]
not_null = ["born"]
preserve = ["ethnicity"]
[tables.visits]
require = ["charge >= 0"]
unique = ["id"]
references = ["person -> people(id)"]
"""
_PLAIN = """
CREATE TABLE people AS FROM '{0}/raw/people.parquet' WHERE born IS NOT NULL;
COPY people TO '{0}/people.parquet';
COPY (
    FROM '{0}/raw/visits.parquet' AS v SEMI JOIN people AS p ON person = p.id WHERE charge >= 0
    QUALIFY row_number() OVER (PARTITION BY v.id) = 1
) TO '{0}/visits.parquet';
"""
_ON_ROWS = [
    "--not-null",
    "born",
    "--require",
    "charge >= 0",
    "--unique",
    "id",
    "--preserve",
    "ethnicity",
]


def _paired(ours: Callable[[], Run], theirs: Callable[[], Run]) -> list[str]:
    pairs = [(theirs(), ours()) for _ in range(_PAIRS)]
    assert not any(run.code for pair in pairs for run in pair)
    run = sorted((own for _, own in pairs), key=lambda own: own.seconds)[_PAIRS // 2]
    ratio = median(own.seconds / other.seconds for other, own in pairs)
    return [run.outcome(), f"{run.seconds:.1f}", f"{ratio:.1f}", f"{run.megabytes:.0f}"]


def main() -> None:
    page = Page("related")
    page.table("People and visits", "job", "yardstick", "kept", "seconds", "times that", "MiB")
    with tempfile.TemporaryDirectory() as name:
        (raw := (folder := Path(name)) / "raw").mkdir()
        duckdb.connect().execute(_TABLES.format(folder))
        (rules := folder / "rules.toml").write_text(_RULES)
        both = [*RSREPAIR, "repair", str(raw), "--rules", str(rules), "-o", str(folder / "clean")]
        plain = [sys.executable, "-c", "import sys, duckdb; duckdb.execute(sys.argv[1])"]
        cells = _paired(
            lambda: measure([*both, "--overwrite", "--json"]),
            lambda: measure([*plain, _PLAIN.format(folder)]),
        )
        page.row("two tables", "plain SQL", *cells)
        joined = folder / "joined.parquet"
        cells = _paired(
            lambda: repair(joined, *_ON_ROWS, "--unit", "person"), lambda: repair(joined, *_ON_ROWS)
        )
        page.row("`--unit person`", "the same without it", *cells)


if __name__ == "__main__":
    main()
