"""Every flag, declared once. Its name is that of the API's keyword argument."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, TypeVar

import typer

from rsrepair_sql.algorithms.registry import ALGORITHMS
from rsrepair_sql.keywords import CHOICES
from rsrepair_sql.options import Options

Command = TypeVar("Command", bound=Callable[..., None])
Flags = list[inspect.Parameter]


@dataclass(frozen=True)
class _Flag:
    """`usage` has the spellings and a placeholder. The default is that of Options."""

    usage: str
    help: str
    _: KW_ONLY
    kind: Any = str
    # The keyword argument, where the long spelling does not give it.
    name: str | None = None

    def parameter(self, panel: str) -> inspect.Parameter:
        words, is_switch = self.usage.split(), self.kind is bool
        spellings = [word for word in words if word.startswith("-")]
        name = self.name or spellings[-1].split("/")[0].removeprefix("--").replace("-", "_")
        default: Any = getattr(Options, name, False if is_switch else None)
        default = None if default == () else default
        option = typer.Option(
            *spellings,
            metavar=" " if is_switch else words[-1],
            help=self.help,
            rich_help_panel=panel,
            autocompletion=_completer(name),
            show_default=not is_switch and default is not None,
        )
        annotation = Annotated[self.kind, option]  # type: ignore[name-defined]
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
        )


def _completer(name: str) -> Callable[[str], list[str]] | None:
    """Where there is no list of choices, the shell completes file names."""
    choices = {**CHOICES, "nulls": ("equal", "ignore")}.get(name)

    def complete(incomplete: str) -> list[str]:
        return [choice for choice in choices or () if choice.startswith(incomplete)]

    return complete if choices else None


def _panel(title: str, *flags: _Flag) -> Flags:
    return [flag.parameter(title) for flag in flags]


def taking(*groups: Flags) -> Callable[[Command], Command]:
    """Show Typer these flags in place of a command's `**options`."""
    argument = typer.Argument(metavar="SOURCE", show_default=False)
    source = inspect.Parameter(
        "source", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Annotated[str, argument]
    )
    parameters = [source, *(flag for group in groups for flag in group)]

    def decorate(command: Command) -> Command:
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


_MISSING = _Flag(
    "--missing COLUMN:VALUE",
    'A value that stands for "not known" in one column, such as "year:0". Repeatable.',
    kind=list[str],
)
RULES = _panel(
    "Rules",
    _Flag(
        "--fd RULE",
        'A dependency, such as "zip -> city, state". Repeatable.',
        kind=list[str],
        name="fds",
    ),
    _Flag(
        "--share RULE",
        'A floor, ceiling or exact share, such as "sex:F>=40%". Repeatable.',
        kind=list[str],
        name="shares",
    ),
    _Flag(
        "--preserve COLUMN",
        'Every value keeps its share; "race, sex" is an intersection. Repeatable.',
        kind=list[str],
    ),
    _Flag(
        "--tolerance SHARE", "How far a preserved share may fall, relative to itself, such as 5%."
    ),
    _Flag("--nulls MODE", "equal (the default): missing is a value. ignore: it exempts the row."),
    _MISSING,
    _Flag("--weight COLUMN", "Keep the most weight, not the most rows."),
    _Flag("--protect SQL", "Rows that meet this condition must stay. Repeatable.", kind=list[str]),
    _Flag("--min-group N", "--preserve sets no floor for a group with fewer input rows.", kind=int),
    _Flag(
        "--exempt GROUP",
        '--preserve sets no floor for this group, such as "state:NULL". Repeatable.',
        kind=list[str],
    ),
    _Flag(
        "--majority SHARE",
        "A value with this share of its key's rows, above 50%, is never overruled.",
    ),
    _Flag(
        "--max-removed LIMIT",
        "Such as 2% or 500. Past it, repair writes no rows and exits 1; within it, check passes.",
    ),
    _Flag(
        "--id COLUMN", "Names rows in messages, and keeps the draw steady when the table changes."
    ),
    _Flag("--fd-file FILE", "Dependencies, one on each line. Repeatable.", kind=list[str]),
    _Flag(
        "--share-file FILE",
        "Shares, one on each line or in the paper's format. Repeatable.",
        kind=list[str],
    ),
    _Flag("--rules FILE", "All of the above in a TOML file."),
)
READING = _panel(
    "Reading",
    _Flag("--table NAME", "The table or view of a DuckDB file."),
    _Flag("--query SQL", "Use the rows of this query. It calls a file's rows source."),
    _Flag("--sheet NAME", "The sheet of a workbook, if not the first with the rules' columns."),
    _Flag("--delimiter CHAR", "The CSV separator, if the guess is wrong."),
    _Flag("--encoding NAME", "The text encoding, if the guess is wrong."),
    _Flag(
        "--header/--no-header", "Without a header, the columns are column1, column2, ...", kind=bool
    ),
    _Flag(
        "--quotes/--no-quotes",
        "Without quotes, a quote in a CSV is text like any other.",
        kind=bool,
    ),
    _Flag("--skip N", "How many lines stand above the header.", kind=int),
    _Flag("--skip-empty-rows", "Leave out rows whose cells are all empty.", kind=bool),
    _Flag(
        "--null-text TEXT", "Text that counts as missing, such as NA. Repeatable.", kind=list[str]
    ),
)
OVERWRITE = _panel("Writing", _Flag("--overwrite", "Replace a destination that exists.", kind=bool))
WRITING = _panel(
    "Writing",
    _Flag(
        "-o --output FILE",
        "Where the kept rows go; the suffix sets the format, and - is CSV on stdout.",
    ),
    _Flag(
        "--output-table NAME",
        "A new table for the kept rows, in the source's database or in -o FILE.duckdb.",
    ),
    _Flag(
        "--in-place", "Delete from the source table, saving the removed rows to another.", kind=bool
    ),
    _Flag("--removed FILE", "Where the removed rows go, each with its reason."),
    _Flag("--removed-table NAME", "A new table for the removed rows."),
    _Flag(
        "--explain", "Give each removed row its position and a sentence on why it went.", kind=bool
    ),
    _Flag(
        "--decisions FILE",
        "Write every option of every contested key, with its rows before and after.",
    ),
    _Flag("--allow-empty", "Accept a repair that keeps no rows.", kind=bool),
)
MENDING = _panel(
    "Writing",
    _Flag(
        "--column NAME",
        "Edit only these columns, even one that has a share. Repeatable.",
        kind=list[str],
        name="columns",
    ),
    _Flag(
        "-o --output FILE",
        "Where the mended rows go; the suffix sets the format, and - is CSV on stdout.",
    ),
    _Flag(
        "--output-table NAME",
        "A new table for the mended rows, in the source's database or in -o FILE.duckdb.",
    ),
    _Flag("--in-place", "Update the source table, saving the changes to another.", kind=bool),
    _Flag("--changes FILE", "Where the log goes: a line for each edited cell."),
    _Flag("--changes-table NAME", "A new table for the log."),
    _Flag(
        "--proposals FILE", "Where the edits go that are likely but not made, for you to review."
    ),
    _Flag("--apply FILE", "Make exactly the edits in this file, such as reviewed proposals."),
)
PAIRS = _panel(
    "Writing",
    _Flag("-o --output FILE", "Write all pairs here; - is CSV on stdout."),
    _Flag("--limit N", "How many pairs to list.", kind=int),
)
SUGGESTING = _panel(
    "Suggesting",
    _Flag(
        "--preserve COLUMN",
        "Also show which of its groups would lose rows. Repeatable.",
        kind=list[str],
    ),
    _Flag(
        "--column NAME", "Look only at these columns. Repeatable.", kind=list[str], name="columns"
    ),
    _MISSING,
    _Flag("--max-left N", "The most columns on a rule's left side.", kind=int),
)
RULES_FILE = _panel(
    "Writing", _Flag("-o --output FILE", "Write a rules file, such as rules.toml; - is stdout.")
)
ALGORITHM = _panel("Searching", _Flag("--algorithm NAME", f"One of {', '.join(ALGORITHMS)}."))
FORMULATION = _panel(
    "Searching",
    _Flag("--formulation NAME", "For the ILP and LP algorithms: choices, or the paper's pairs."),
)
SWEEP = _panel(
    "Searching",
    _Flag("--sweep", "Also relax the shares step by step, to help choose a tolerance.", kind=bool),
)
SEARCHING = _panel(
    "Searching",
    _Flag("--solver NAME", "auto, cp-sat or gurobi."),
    _Flag(
        "--time-limit SECONDS", "For the search. Then the best repair so far is used.", kind=float
    ),
    _Flag("--seed N", "The same seed gives the same rows.", kind=int),
)
RESOURCES = _panel(
    "Resources",
    _Flag("--threads N", "DuckDB's threads.", kind=int),
    _Flag("--memory-limit SIZE", "DuckDB's memory, such as 2GB."),
    _Flag("--temp-dir DIR", "Where temporary files go."),
)
ENGINE = _panel(
    "Resources",
    _Flag("--engine NAME", "duckdb (the default) or spark."),
    _Flag("--spark-master URL", "Such as local[4], spark://HOST:7077 or sc://HOST."),
)
STANDALONE = _panel(
    "Showing",
    _Flag(
        "--sql",
        "Print a query for the violating rows instead. SOURCE may then be a table's name.",
        kind=bool,
    ),
    _Flag("--dialect NAME", "For --sql: duckdb, postgres, snowflake, bigquery, ..."),
)
DRIFT = _panel(
    "Showing",
    _Flag(
        "--drift/--no-drift", "Warn when the repair shifts a column that has no share.", kind=bool
    ),
)
PAGE = _panel("Showing", _Flag("--html FILE", "Also write the report as a page with charts."))
SHOWING = _panel(
    "Showing",
    _Flag("--json", "Print the report as one JSON object.", kind=bool),
    _Flag("-q --quiet", "Print no progress, warnings or text report.", kind=bool),
    _Flag("--show-sql", "Print each statement to stderr as it runs.", kind=bool),
)
