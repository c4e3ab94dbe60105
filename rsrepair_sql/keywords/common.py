"""The keywords that several commands take."""

from collections.abc import Callable
from typing import Annotated, Any, TypedDict

from rsrepair_sql.keywords.flag import (
    MANY,
    MISSING,
    NORMALIZE,
    File,
    Portion,
    rarer_rule,
    reading,
    resource,
    rule,
    searching,
    showing,
    writing,
)
from rsrepair_sql.options import Paths, Suggested, Texts


class _MainRules(TypedDict, total=False):
    fds: Annotated[
        Texts,
        rule(
            "--fd RULE", 'A dependency: under "zip -> city", rows with one zip have one city.', MANY
        ),
    ]
    not_null: Annotated[
        Texts, rule("--not-null COLUMN", "A column in which no value may be missing.", MANY)
    ]
    unique: Annotated[
        Texts,
        rule(
            "--unique COLUMNS", 'No two rows may have the same value; "*" is the whole row.', MANY
        ),
    ]
    require: Annotated[
        Texts,
        rule("--require SQL", 'A condition that no row may fail, such as "age >= 0".', MANY),
    ]
    references: Annotated[
        Texts,
        rule(
            "--references KEY",
            'A foreign key, such as "team -> teams(id)". The parent is a table or a file.',
            MANY,
        ),
    ]
    preserve: Annotated[
        Texts,
        rule(
            "--preserve COLUMN",
            'Every value keeps its share; "race, sex" is an intersection.',
            MANY,
        ),
    ]


class GroupKeywords(TypedDict, total=False):
    """The rules that mean the same to `audit` as to the other commands."""

    tolerance: Annotated[
        Portion,
        rule(
            "--tolerance SHARE",
            "How far a preserved share may fall, relative to itself, such as 5%.",
        ),
    ]
    eligible: Annotated[
        Texts,
        rule(
            "--eligible SQL",
            'Only rows that meet this, such as "age >= 20", are in the study. The others go first.',
            MANY,
        ),
    ]
    rules: Annotated[
        Paths | Suggested | None,
        rule("--rules FILE", "Rules in TOML, dbt's manifest.json or YAML, or a .sql file.", MANY),
    ]
    unit: Annotated[
        str | None,
        rarer_rule("--unit COLUMN", "Shares count its values, such as people, and not rows."),
    ]
    shares: Annotated[
        Texts,
        rarer_rule("--share RULE", 'A floor, ceiling or exact share, such as "sex:F>=40%".', MANY),
    ]
    min_group: Annotated[
        int | None,
        rarer_rule("--min-group N", "A preserved group with fewer input rows gets no floor.", int),
    ]
    exempt: Annotated[
        Texts | None,
        rarer_rule(
            "--exempt GROUP", 'A preserved group that gets no floor, such as "state:NULL".', MANY
        ),
    ]
    target: Annotated[
        Any,
        rarer_rule(
            "--target FILE",
            "A population whose shares --preserve holds: its rows, or column, value and count.",
        ),
    ]
    target_weight: Annotated[
        str | None,
        rarer_rule("--target-weight COLUMN", "How many people each row of --target stands for."),
    ]
    missing: Annotated[Texts | None, rarer_rule(*MISSING)]
    normalize: Annotated[Texts | None, rarer_rule(*NORMALIZE)]


class RuleKeywords(_MainRules, GroupKeywords, total=False):
    like: Annotated[
        str | None,
        rarer_rule("--like NAME", "The constraints of this table or schema in the database."),
    ]
    dialect: Annotated[
        str,
        rarer_rule("--dialect NAME", "The SQL of --rules, or of --sql: postgres, snowflake, ..."),
    ]
    max_removed: Annotated[
        Portion,
        rule(
            "--max-removed LIMIT",
            "Such as 2% or 500. Past it, repair fails and writes no rows; within it, check passes.",
        ),
    ]
    majority: Annotated[
        Portion,
        rarer_rule(
            "--majority SHARE",
            "A value with this share of its key's rows, above 50%, is never overruled.",
        ),
    ]
    prefer: Annotated[
        Texts | None,
        rarer_rule(
            "--prefer ORDER", 'Which row of a unique key may stay, such as "updated DESC".', MANY
        ),
    ]
    protect: Annotated[
        Texts | None, rarer_rule("--protect SQL", "Rows that meet this condition must stay.", MANY)
    ]
    weight: Annotated[
        str | None,
        rarer_rule("--weight COLUMN", "A repair keeps the most weight, not the most rows."),
    ]
    id: Annotated[
        str | None,
        rarer_rule(
            "--id COLUMN",
            "Names rows in messages, and keeps the draw steady when the table changes.",
        ),
    ]
    nulls: Annotated[
        str | None,
        rarer_rule(
            "--nulls MODE", "equal (the default): missing is a value. ignore: it exempts the row."
        ),
    ]
    fd_file: Annotated[
        Paths | None,
        rarer_rule("--fd-file FILE", "A file of dependencies, one on each line.", MANY),
    ]
    share_file: Annotated[
        Paths | None,
        rarer_rule(
            "--share-file FILE",
            "A file of shares, one on each line or in the paper's format.",
            MANY,
        ),
    ]


class ReadKeywords(TypedDict, total=False):
    table: Annotated[
        str | None, reading("--table NAME", "The table or view, in a DuckDB file or PostgreSQL.")
    ]
    query: Annotated[
        str | None,
        reading("--query SQL", "Use the rows of this query. It calls a file's rows source."),
    ]
    sheet: Annotated[
        str | None,
        reading("--sheet NAME", "The sheet of a workbook, if the guess is wrong."),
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
    pad_rows: Annotated[
        bool,
        reading("--pad-rows", "A CSV line with too few fields has missing cells at its end.", bool),
    ]
    null_text: Annotated[
        Texts, reading("--null-text TEXT", "Text that counts as missing, such as NA.", MANY)
    ]


class RunKeywords(TypedDict, total=False):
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


class SearchKeywords(TypedDict, total=False):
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


class OverwriteKeyword(TypedDict, total=False):
    overwrite: Annotated[
        bool,
        writing(
            "--overwrite",
            "Replace a file that exists, or a table's rows. Saved rows are kept.",
            bool,
        ),
    ]


class AppendKeyword(TypedDict, total=False):
    append: Annotated[
        bool, writing("--append", "Add the rows to each destination table that exists.", bool)
    ]


class PageKeyword(TypedDict, total=False):
    html: Annotated[File, showing("--html FILE", "Also write the report as a page with charts.")]


class KeepRowsKeyword(TypedDict, total=False):
    keep_rows: Annotated[
        bool, writing("", "Hold the rows in the result. False spares that memory.")
    ]
