"""Every keyword that a user may pass, declared once with its flag and its help.

A command's TypedDict is its signature. The command line takes its flags from it (cli/flags.py), and
the Python function its docstring and its checks (signatures.py). Defaults are in options.py.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, TypeAlias, TypedDict

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.options import PathLike, Paths, Suggested, Texts

Portion: TypeAlias = str | float | Fraction | None
File: TypeAlias = PathLike | None

CHOICES = {
    "algorithm": tuple(ALGORITHMS),
    "engine": ("duckdb", "spark"),
    "formulation": ("choices", "pairs"),
    "solver": ("auto", "cp-sat", "gurobi"),
}


@dataclass(frozen=True)
class Flag:
    """`usage` has the spellings and a placeholder, or is empty for a keyword of Python alone."""

    # The section of --help.
    topic: str
    usage: str
    help: str
    # What the command line converts its text to. A list makes the flag repeatable.
    kind: Any = str


def _topic(title: str) -> Callable[..., Flag]:
    return lambda usage, help, kind=str: Flag(title, usage, help, kind)


rule, reading, writing, searching, resource, showing, suggesting = map(
    _topic, ["Rules", "Reading", "Writing", "Searching", "Resources", "Showing", "Suggesting"]
)
MANY = list[str]
_MISSING = (
    "--missing COLUMN:VALUE",
    'A value that stands for "not known" in one column, such as "year:0".',
    MANY,
)


def flags_of(keywords: type) -> dict[str, Flag]:
    return {name: hint.__metadata__[0] for name, hint in keywords.__annotations__.items()}


class _RuleKeywords(TypedDict, total=False):
    fds: Annotated[Texts, rule("--fd RULE", 'A dependency, such as "zip -> city, state".', MANY)]
    shares: Annotated[
        Texts, rule("--share RULE", 'A floor, ceiling or exact share, such as "sex:F>=40%".', MANY)
    ]
    preserve: Annotated[
        Texts,
        rule(
            "--preserve COLUMN",
            'Every value keeps its share; "race, sex" is an intersection.',
            MANY,
        ),
    ]
    tolerance: Annotated[
        Portion,
        rule(
            "--tolerance SHARE",
            "How far a preserved share may fall, relative to itself, such as 5%.",
        ),
    ]
    nulls: Annotated[
        str | None,
        rule(
            "--nulls MODE", "equal (the default): missing is a value. ignore: it exempts the row."
        ),
    ]
    missing: Annotated[Texts | None, rule(*_MISSING)]
    weight: Annotated[
        str | None, rule("--weight COLUMN", "Keep the most weight, not the most rows.")
    ]
    protect: Annotated[
        Texts | None, rule("--protect SQL", "Rows that meet this condition must stay.", MANY)
    ]
    min_group: Annotated[
        int | None,
        rule("--min-group N", "A preserved group with fewer input rows gets no floor.", int),
    ]
    exempt: Annotated[
        Texts | None,
        rule("--exempt GROUP", 'A preserved group that gets no floor, such as "state:NULL".', MANY),
    ]
    majority: Annotated[
        Portion,
        rule(
            "--majority SHARE",
            "A value with this share of its key's rows, above 50%, is never overruled.",
        ),
    ]
    max_removed: Annotated[
        Portion,
        rule(
            "--max-removed LIMIT",
            "Such as 2% or 500. Past it, repair fails and writes no rows; within it, check passes.",
        ),
    ]
    id: Annotated[
        str | None,
        rule(
            "--id COLUMN",
            "Names rows in messages, and keeps the draw steady when the table changes.",
        ),
    ]
    fd_file: Annotated[
        Paths | None, rule("--fd-file FILE", "A file of dependencies, one on each line.", MANY)
    ]
    share_file: Annotated[
        Paths | None,
        rule(
            "--share-file FILE",
            "A file of shares, one on each line or in the paper's format.",
            MANY,
        ),
    ]
    rules: Annotated[File | Suggested, rule("--rules FILE", "All of the above in a TOML file.")]


class _ReadKeywords(TypedDict, total=False):
    table: Annotated[str | None, reading("--table NAME", "The table or view of a DuckDB file.")]
    query: Annotated[
        str | None,
        reading("--query SQL", "Use the rows of this query. It calls a file's rows source."),
    ]
    sheet: Annotated[
        str | None,
        reading(
            "--sheet NAME", "The sheet of a workbook, if not the first with the rules' columns."
        ),
    ]
    delimiter: Annotated[
        str | None, reading("--delimiter CHAR", "The CSV separator, if the guess is wrong.")
    ]
    encoding: Annotated[
        str | None, reading("--encoding NAME", "The text encoding, if the guess is wrong.")
    ]
    header: Annotated[
        bool,
        reading(
            "--header/--no-header", "Without a header, the columns are column1, column2, ...", bool
        ),
    ]
    quotes: Annotated[
        bool,
        reading(
            "--quotes/--no-quotes", "Without quotes, a quote in a CSV is text like any other.", bool
        ),
    ]
    skip: Annotated[int | None, reading("--skip N", "How many lines stand above the header.", int)]
    skip_empty_rows: Annotated[
        bool, reading("--skip-empty-rows", "Leave out rows whose cells are all empty.", bool)
    ]
    null_text: Annotated[
        Texts, reading("--null-text TEXT", "Text that counts as missing, such as NA.", MANY)
    ]


class _Running(TypedDict, total=False):
    connection: Annotated[
        Any,
        resource("", "Your DuckDB connection or Spark session, whose tables the source may name."),
    ]
    threads: Annotated[int | None, resource("--threads N", "DuckDB's threads.", int)]
    memory_limit: Annotated[
        str | None, resource("--memory-limit SIZE", "DuckDB's memory, such as 2GB.")
    ]
    temp_dir: Annotated[File, resource("--temp-dir DIR", "Where temporary files go.")]
    engine: Annotated[str | None, resource("--engine NAME", "duckdb (the default) or spark.")]
    spark_master: Annotated[
        str | None,
        resource("--spark-master URL", "Such as local[4], spark://HOST:7077 or sc://HOST."),
    ]
    progress: Annotated[
        Callable[[str], None] | None, showing("", "Is called with a line of text at each step.")
    ]
    show_sql: Annotated[
        bool, showing("--show-sql", "Print each statement to stderr as it runs.", bool)
    ]


class _Searching(TypedDict, total=False):
    formulation: Annotated[
        str,
        searching(
            "--formulation NAME", "For the ILP and LP algorithms: choices, or the paper's pairs."
        ),
    ]
    solver: Annotated[str, searching("--solver NAME", "auto, cp-sat or gurobi.")]
    time_limit: Annotated[
        float,
        searching(
            "--time-limit SECONDS", "For the search. Then the best repair so far is used.", float
        ),
    ]
    gap: Annotated[
        str | float,
        searching("--gap PART", "Stop once proved within this of the best, as in 0.1%."),
    ]
    seed: Annotated[int, searching("--seed N", "The same seed gives the same rows.", int)]


class _Overwriting(TypedDict, total=False):
    overwrite: Annotated[
        bool, writing("--overwrite", "Replace a file or a table that exists.", bool)
    ]


class _Page(TypedDict, total=False):
    html: Annotated[File, showing("--html FILE", "Also write the report as a page with charts.")]


class _KeepRows(TypedDict, total=False):
    keep_rows: Annotated[
        bool, writing("", "Hold the rows in the result. False spares that memory.")
    ]


class _Suggesting(TypedDict, total=False):
    preserve: Annotated[
        Texts,
        suggesting(
            "--preserve COLUMN", "Also show which groups of this column would lose rows.", MANY
        ),
    ]
    columns: Annotated[Texts, suggesting("--column NAME", "Look only at these columns.", MANY)]
    missing: Annotated[Texts | None, suggesting(*_MISSING)]
    max_left: Annotated[
        int, suggesting("--max-left N", "The most columns on a rule's left side.", int)
    ]
    output: Annotated[
        File, writing("-o --output FILE", "Write a rules file, such as rules.toml; - is stdout.")
    ]


class _Mending(TypedDict, total=False):
    columns: Annotated[
        Texts, writing("--column NAME", "Edit only these columns, even one that has a share.", MANY)
    ]
    output: Annotated[
        File,
        writing(
            "-o --output FILE",
            "Where the mended rows go; the suffix sets the format, and - is CSV on stdout.",
        ),
    ]
    output_table: Annotated[
        str | None,
        writing(
            "--output-table NAME",
            "A new table for the mended rows, in the source's database or the output's.",
        ),
    ]
    in_place: Annotated[
        bool, writing("--in-place", "Update the source table, saving the changes to another.", bool)
    ]
    changes: Annotated[
        File, writing("--changes FILE", "Where the log goes: a line for each edited cell.")
    ]
    changes_table: Annotated[
        str | None, writing("--changes-table NAME", "A new table for the log.")
    ]
    proposals: Annotated[
        File,
        writing(
            "--proposals FILE",
            "Where the edits go that are likely but not made, for you to review.",
        ),
    ]
    apply: Annotated[
        Any,
        writing("--apply FILE", "Make exactly the edits in this file, such as reviewed proposals."),
    ]


class _Repairing(TypedDict, total=False):
    output: Annotated[
        File,
        writing(
            "-o --output FILE",
            "Where the kept rows go; the suffix sets the format, and - is CSV on stdout.",
        ),
    ]
    output_table: Annotated[
        str | None,
        writing(
            "--output-table NAME",
            "A new table for the kept rows, in the source's database or the output's.",
        ),
    ]
    in_place: Annotated[
        bool,
        writing(
            "--in-place", "Delete from the source table, saving the removed rows to another.", bool
        ),
    ]
    removed: Annotated[
        File, writing("--removed FILE", "Where the removed rows go, each with its reason.")
    ]
    removed_table: Annotated[
        str | None, writing("--removed-table NAME", "A new table for the removed rows.")
    ]
    explain: Annotated[
        bool,
        writing(
            "--explain", "Give each removed row its position and a sentence on why it went.", bool
        ),
    ]
    decisions: Annotated[
        File,
        writing(
            "--decisions FILE",
            "Write every option of every contested key, with its rows before and after.",
        ),
    ]
    allow_empty: Annotated[
        bool, writing("--allow-empty", "Accept a repair that keeps no rows.", bool)
    ]
    algorithm: Annotated[str, searching("--algorithm NAME", f"One of {', '.join(ALGORITHMS)}.")]
    drift: Annotated[
        bool,
        showing(
            "--drift/--no-drift", "Warn when the repair shifts a column that has no share.", bool
        ),
    ]


class _Pairs(TypedDict, total=False):
    output: Annotated[
        File, writing("-o --output FILE", "Write all pairs here; - is CSV on stdout.")
    ]
    limit: Annotated[int, writing("--limit N", "How many pairs to list.", int)]


class SuggestKeywords(_Suggesting, _Overwriting, _ReadKeywords, _Page, _Running, total=False):
    pass


class CheckKeywords(_RuleKeywords, _Overwriting, _ReadKeywords, _Page, _Running, total=False):
    pass


class CheckSqlKeywords(_RuleKeywords, _ReadKeywords, _Running, total=False):
    dialect: Annotated[
        str, showing("--dialect NAME", "Of the query: duckdb, postgres, snowflake, bigquery, ...")
    ]


class MendKeywords(
    _RuleKeywords, _Mending, _KeepRows, _Overwriting, _ReadKeywords, _Page, _Running, total=False
):
    pass


class RepairKeywords(
    _RuleKeywords,
    _Repairing,
    _KeepRows,
    _Overwriting,
    _ReadKeywords,
    _Searching,
    _Page,
    _Running,
    total=False,
):
    pass


class CompareKeywords(
    _RuleKeywords, _Overwriting, _ReadKeywords, _Searching, _Page, _Running, total=False
):
    pass


class CostKeywords(CompareKeywords, total=False):
    sweep: Annotated[
        bool,
        searching(
            "--sweep", "Also relax the shares step by step, to help choose a tolerance.", bool
        ),
    ]


class ConflictsKeywords(_RuleKeywords, _Pairs, _Overwriting, _ReadKeywords, _Running, total=False):
    pass
