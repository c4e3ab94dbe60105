"""The commands."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer

from rsrepair_sql import keywords
from rsrepair_sql.cli.flags import SqlFlag, taking
from rsrepair_sql.cli.help import Command, Commands
from rsrepair_sql.cli.terminal import Terminal
from rsrepair_sql.errors import NoRepairError, RepairError
from rsrepair_sql.options import own_process
from rsrepair_sql.version import __version__

app = typer.Typer(
    cls=Commands,
    help="Remove the fewest rows so that the rules hold and every group keeps its share.",
    epilog="\b\nExample: rsrepair suggest people.csv --preserve sex -o rules.toml",
    no_args_is_help=True,
    # Loading Rich would double the time of a help page.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rsrepair {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


@app.command(cls=Command, epilog="rsrepair suggest people.csv --preserve sex -o rules.toml")
@taking(keywords.SuggestKeywords)
def suggest(source: str, **options: Any) -> None:
    """Find likely dependencies, and tell which to doubt."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        terminal.show(api.suggest(source, **options))


@app.command(cls=Command, epilog='rsrepair check people.csv --fd "zip -> city"')
@taking(keywords.CheckKeywords, SqlFlag)
def check(source: str, sql: bool, **options: Any) -> None:
    """Tell which rules are broken, where and how badly. Exits 1 if any is."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        if sql:
            given = [f"--{name}" for name in ("html", "junit", "overwrite") if options.pop(name)]
            if given:
                raise RepairError(
                    f"--sql prints a query and writes no file. Drop {' and '.join(given)}."
                )
            terminal.show_query(api.check_sql(source, **options))
            return
        terminal.show(report := api.check(source, **options))
    raise typer.Exit(0 if report.ok else 1)


@app.command(
    cls=Command,
    epilog="rsrepair mend people.csv --rules rules.toml -o mended.csv --proposals todo.csv",
)
@taking(keywords.MendKeywords)
def mend(source: str, **options: Any) -> None:
    """Edit cells shown to be errors, and propose other edits. With no destination, a dry run."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        terminal.show(api.mend(source, keep_rows=False, **options).report)


@app.command(
    cls=Command, epilog='rsrepair repair people.csv --fd "zip -> city" --preserve sex -o clean.csv'
)
@taking(keywords.RepairKeywords)
def repair(source: str, **options: Any) -> None:
    """Keep the most rows that satisfy every rule. With no destination, a dry run."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        try:
            terminal.show(api.repair(source, keep_rows=False, **options).report)
        except NoRepairError as error:
            if error.report:
                terminal.show(error.report)
            raise


@app.command(cls=Command, epilog="rsrepair audit people.csv --after clean.csv --by sex")
@taking(keywords.AuditKeywords)
def audit(source: str, **options: Any) -> None:
    """Tell whom anyone's cleaning dropped. Exits 1 if it breaks a share or --max-removed."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        terminal.show(report := api.audit(source, **options))
    raise typer.Exit(0 if report.ok else 1)


@app.command(
    cls=Command, epilog='rsrepair cost people.csv --fd "zip -> city" --preserve sex --sweep'
)
@taking(keywords.CostKeywords, without=["formulation"])
def cost(source: str, **options: Any) -> None:
    """Tell what the shares cost: repair with and without them."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        terminal.show(api.cost(source, **options))


@app.command(cls=Command, epilog='rsrepair compare people.csv --fd "zip -> city" --preserve sex')
@taking(keywords.CompareKeywords)
def compare(source: str, **options: Any) -> None:
    """Run every algorithm and baseline side by side."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        terminal.show(api.compare(source, **options))


@app.command(cls=Command, epilog='rsrepair conflicts people.csv --fd "zip -> city" --limit 5')
@taking(keywords.ConflictsKeywords, without=["engine", "spark_master"])
def conflicts(source: str, **options: Any) -> None:
    """List the pairs of rows that conflict, and on which dependency."""
    with Terminal(options) as terminal:
        from rsrepair_sql import api

        terminal.show(api.conflicts(source, **options))


def main() -> None:
    gc.set_threshold(500_000)  # at its usual pace, the collector slows the imports down
    atexit.register(gc.freeze)  # and its last sweep would hold up the exit
    # Our matrices are small, so BLAS threads cost their start and take the solver's core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed, as by 2>&-
            setattr(sys, name, open(os.devnull, "w"))  # noqa: PTH123, SIM115
    own_process.set(True)
    app(prog_name="rsrepair")
