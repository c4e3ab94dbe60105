"""Turning the keywords of keywords/ into Typer's flags, and the flags of the shell alone."""

import inspect
from collections.abc import Callable, Collection
from functools import cache
from typing import Annotated, Any, TypedDict, TypeVar

import typer

from rsrepair_sql.keywords.flag import CHOICES, MANY, TOPICS, Flag, flags_of, showing
from rsrepair_sql.options import Options

Handler = TypeVar("Handler", bound=Callable[..., None])


class _Printing(TypedDict):
    json: Annotated[bool, showing("--json", "Print the report as one JSON object.", bool)]
    quiet: Annotated[
        bool, showing("-q --quiet", "Print no progress, warnings or text report.", bool)
    ]


class SqlFlag(TypedDict):
    sql: Annotated[
        bool,
        showing(
            "--sql",
            "Print a query for the violating rows instead. SOURCE may then be a table's name.",
            bool,
        ),
    ]


def taking(*keywords: type, without: Collection[str] = ()) -> Callable[[Handler], Handler]:
    """Show Typer the flags of these keywords in place of a command's `**options`."""
    flags = {name: flag for own in (*keywords, _Printing) for name, flag in flags_of(own).items()}
    argument = typer.Argument(metavar="SOURCE", show_default=False)
    source = inspect.Parameter(
        "source", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Annotated[str, argument]
    )
    names = [name for name in flags if flags[name].usage and name not in without]
    names.sort(key=lambda name: TOPICS.index(flags[name].topic))
    parameters = [source, *(_parameter(name, flags[name]) for name in names)]

    def decorate(command: Handler) -> Handler:
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


@cache  # most flags are those of several commands
def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    """The parameter by which Typer learns of one flag, with the default that Options has."""
    words, is_switch = flag.usage.split(), flag.kind is bool
    default: Any = getattr(Options, name, False if is_switch else None)
    default = None if default == () else default
    option = typer.Option(
        *(word for word in words if word.startswith("-")),
        metavar=" " if is_switch else words[-1],
        help=flag.help + (" Repeatable." if flag.kind == MANY else ""),
        rich_help_panel=flag.topic,
        autocompletion=_completer(name),
        show_default=not is_switch and default is not None,
    )
    annotation = Annotated[flag.kind, option]  # type: ignore[name-defined]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _completer(name: str) -> Callable[[str], list[str]] | None:
    """Where there is no list of choices, the shell completes file names."""
    choices = {**CHOICES, "nulls": ("equal", "ignore")}.get(name)

    def complete(incomplete: str) -> list[str]:
        return [choice for choice in choices or () if choice.startswith(incomplete)]

    return complete if choices else None
