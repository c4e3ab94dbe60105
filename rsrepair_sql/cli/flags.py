"""Every flag, declared once. Its name is that of the API's keyword argument."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from rsrepair_sql.options import ALGORITHMS, DEFAULT_TIME_LIMIT

Command = TypeVar("Command", bound=Callable[..., None])
Flags = list[inspect.Parameter]
_Text, _Texts, _Number = str | None, list[str] | None, int | None


def flags(panel: str, *declared: tuple[Any, ...]) -> Flags:
    """Each entry is a name, a type, a default, the spellings with a placeholder, and the help."""
    parameters = []
    for name, kind, default, usage, text in declared:
        spellings = [word for word in usage.split() if word.startswith("-")]
        metavar = usage.split()[-1] if kind is not bool else " "
        option = typer.Option(
            *spellings,
            metavar=metavar,
            help=text,
            rich_help_panel=panel,
            show_default=kind is not bool and default is not None,
        )
        parameters.append(
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=default,
                annotation=Annotated[kind, option],
            )
        )
    return parameters


def taking(*groups: Flags) -> Callable[[Command], Command]:
    """Show Typer these flags in place of a command's `**options`."""
    argument = typer.Argument(
        metavar="SOURCE",
        help=(
            "A Parquet, CSV, JSON, Excel or DuckDB file, a glob or folder of files, or - for stdin."
        ),
        show_default=False,
    )
    source = inspect.Parameter(
        "source", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Annotated[str, argument]
    )
    parameters = [source, *(flag for group in groups for flag in group)]

    def decorate(command: Command) -> Command:
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


RULES = flags(
    "Rules",
    ("fds", _Texts, None, "--fd RULE", 'A dependency, such as "zip -> city, state". Repeatable.'),
    (
        "shares",
        _Texts,
        None,
        "--share RULE",
        'A floor, ceiling or exact share, such as "sex:F>=40%". Repeatable.',
    ),
    (
        "preserve",
        _Texts,
        None,
        "--preserve COLUMN",
        'Every value keeps its share; "race, sex" is an intersection. Repeatable.',
    ),
    (
        "tolerance",
        _Text,
        None,
        "--tolerance SHARE",
        "How far a preserved share may fall, relative to itself, such as 5%.",
    ),
    (
        "nulls",
        _Text,
        None,
        "--nulls MODE",
        "equal (the default): missing is a value. ignore: it exempts the row.",
    ),
    ("weight", _Text, None, "--weight COLUMN", "Keep the most weight, not the most rows."),
    (
        "protect",
        _Texts,
        None,
        "--protect SQL",
        "Rows that meet this condition must stay. Repeatable.",
    ),
    ("fd_file", _Texts, None, "--fd-file FILE", "Dependencies, one on each line. Repeatable."),
    (
        "share_file",
        _Texts,
        None,
        "--share-file FILE",
        "Shares, one on each line or in the paper's format. Repeatable.",
    ),
    ("rules", _Text, None, "--rules FILE", "All of the above in a TOML file."),
)
READING = flags(
    "Reading",
    ("table", _Text, None, "--table NAME", "The table or view of a DuckDB file."),
    (
        "query",
        _Text,
        None,
        "--query SQL",
        "Use the rows of this query. It calls a file's rows source.",
    ),
    (
        "sheet",
        _Text,
        None,
        "--sheet NAME",
        "The sheet of a workbook, if not the first with the rules' columns.",
    ),
    ("delimiter", _Text, None, "--delimiter CHAR", "The CSV separator, if the guess is wrong."),
    ("encoding", _Text, None, "--encoding NAME", "The text encoding, if the guess is wrong."),
    (
        "header",
        bool,
        True,
        "--header/--no-header",
        "Without a header, the columns are column1, column2, ...",
    ),
    ("skip", _Number, None, "--skip N", "How many lines stand above the header."),
    (
        "skip_empty_rows",
        bool,
        False,
        "--skip-empty-rows",
        "Leave out rows whose cells are all empty.",
    ),
    (
        "null_text",
        _Texts,
        None,
        "--null-text TEXT",
        "Text that counts as missing, such as NA. Repeatable.",
    ),
)
OVERWRITE = flags(
    "Writing", ("overwrite", bool, False, "--overwrite", "Replace a destination that exists.")
)
WRITING = flags(
    "Writing",
    (
        "output",
        _Text,
        None,
        "-o --output FILE",
        "Where the kept rows go; the suffix sets the format, and - is CSV on stdout.",
    ),
    (
        "output_table",
        _Text,
        None,
        "--output-table NAME",
        "A new table for the kept rows, in the source's database or in -o FILE.duckdb.",
    ),
    (
        "in_place",
        bool,
        False,
        "--in-place",
        "Delete from the source table, saving the removed rows to another.",
    ),
    ("removed", _Text, None, "--removed FILE", "Where the removed rows go, each with its reason."),
    ("removed_table", _Text, None, "--removed-table NAME", "A new table for the removed rows."),
    ("allow_empty", bool, False, "--allow-empty", "Accept a repair that keeps no rows."),
)
PAIRS = flags(
    "Writing",
    ("output", _Text, None, "-o --output FILE", "Write all pairs here; - is CSV on stdout."),
    ("limit", int, 20, "--limit N", "How many pairs to list."),
)
ALGORITHM = flags(
    "Searching", ("algorithm", str, "auto", "--algorithm NAME", f"One of {', '.join(ALGORITHMS)}.")
)
FORMULATION = flags(
    "Searching",
    (
        "formulation",
        str,
        "choices",
        "--formulation NAME",
        "For the ILP and LP algorithms: choices, or the paper's pairs.",
    ),
)
SWEEP = flags(
    "Searching",
    (
        "sweep",
        bool,
        False,
        "--sweep",
        "Also relax the shares step by step, to help choose a tolerance.",
    ),
)
SEARCHING = flags(
    "Searching",
    ("solver", str, "auto", "--solver NAME", "auto, cp-sat or gurobi."),
    (
        "time_limit",
        float,
        DEFAULT_TIME_LIMIT,
        "--time-limit SECONDS",
        "For the search. Then the best repair so far is used.",
    ),
    ("seed", int, 0, "--seed N", "The same seed gives the same rows."),
)
RESOURCES = flags(
    "Resources",
    ("threads", _Number, None, "--threads N", "DuckDB's threads."),
    ("memory_limit", _Text, None, "--memory-limit SIZE", "DuckDB's memory, such as 2GB."),
    ("temp_dir", _Text, None, "--temp-dir DIR", "Where temporary files go."),
)
ENGINE = flags(
    "Resources",
    ("engine", _Text, None, "--engine NAME", "duckdb (the default) or spark."),
    (
        "spark_master",
        _Text,
        None,
        "--spark-master URL",
        "Such as local[4], spark://HOST:7077 or sc://HOST.",
    ),
)
STANDALONE = flags(
    "Showing",
    (
        "sql",
        bool,
        False,
        "--sql",
        "Print a query for the violating rows instead. SOURCE may then be a table's name.",
    ),
    (
        "dialect",
        _Text,
        None,
        "--dialect NAME",
        "For --sql: duckdb (the default), postgres, snowflake, bigquery, ...",
    ),
)
DRIFT = flags(
    "Showing",
    (
        "drift",
        bool,
        True,
        "--drift/--no-drift",
        "Warn when the repair shifts a column that has no share.",
    ),
)
PAGE = flags(
    "Showing", ("html", _Text, None, "--html FILE", "Also write the report as a page with charts.")
)
SHOWING = flags(
    "Showing",
    ("json", bool, False, "--json", "Print the report as one JSON object."),
    ("quiet", bool, False, "-q --quiet", "Print no progress, warnings or text report."),
    ("show_sql", bool, False, "--show-sql", "Print each statement to stderr as it runs."),
)
