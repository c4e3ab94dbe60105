"""Giving a public function the help and the checks of its keywords, as keywords/ has them."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any, TypeVar, cast, get_args

from rsrepair_sql.errors import Mistakes, suggest
from rsrepair_sql.keywords.flag import CHOICES, MANY, flags_of
from rsrepair_sql.options import Options, as_list, typed_order
from rsrepair_sql.redacting import hiding_secrets
from rsrepair_sql.rules.shares import parse_fraction
from rsrepair_sql.spelling import Setting

Function = TypeVar("Function", bound=Callable[..., Any])

# The least value of each option that takes a whole number.
_WHOLE_NUMBERS = {"seed": 0, "threads": 1, "skip": 0, "limit": 0, "min_group": 0, "max_left": 1}
_PATHS = ("output", "removed", "decisions", "changes", "proposals", "html", "junit", "temp_dir")
_NEVER_EMPTY = (
    *("id", "weight", "protect", "not_null", "require", "unique", "prefer", "reweight"),
    *("eligible", "by", "after", "target", "target_weight", "flag", "unit", "references", "like"),
)
_SOURCE = (
    "A path, an s3:// or postgresql:// URL, a table's name with connection=, a DuckDB relation, a"
    " pandas, Polars or Spark DataFrame, an Arrow table, or an earlier result."
)


def public(function: Function) -> Function:
    """Hide a call's secrets, and spell out `**keywords: Unpack[...]` in signature and docstring."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        """Call the wrapped function while hiding the secrets that its arguments hold."""
        with hiding_secrets([*arguments, *keywords.values()]):
            return function(*arguments, **keywords)

    signature = inspect.signature(function)
    (keywords,) = get_args(signature.parameters["keywords"].annotation)
    parameters, sections = [signature.parameters["source"]], {"Source": [f"source: {_SOURCE}"]}
    for name, flag in flags_of(keywords).items():
        default = getattr(Options, name)
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
        line = f"{name}: {flag.help}" + (" One or a list." if flag.kind == MANY else "")
        sections.setdefault(flag.topic, []).append(line)
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    texts = ["\n".join([f"{topic}:", *map(_wrapped, lines)]) for topic, lines in sections.items()]
    call.__doc__ = "\n\n".join([inspect.cleandoc(function.__doc__ or ""), *texts])
    return cast(Function, call)


@cache  # most keywords are those of several functions
def _wrapped(line: str) -> str:
    """Wrap a line for a docstring, with a hanging indent."""
    return textwrap.fill(line, 92, initial_indent=" " * 4, subsequent_indent=" " * 8)


def options_from(keywords: Mapping[str, Any], allowed: type) -> Options:
    """Refuse unknown keywords and values out of range, all in one message. None is the default."""
    mistakes = Mistakes()
    known = list(allowed.__annotations__)
    for name in keywords:
        if name not in known:
            mistakes.add(f"Unknown argument {name!r}. {suggest(name, known, 'arguments')}")
    given = {name: value for name, value in keywords.items() if value is not None}
    for name, value in given.items():
        if name in known and (wanted := _unmet_need(name, value)):
            mistakes.add(f"{Setting.of(name)} cannot be {value!r}. {wanted}")
    with mistakes.noted():
        if parse_fraction(given.get("gap", 0), "gap") == 1:
            mistakes.add(
                f"{Setting('--gap', given['gap'])} means 100%, which any repair is within. For one"
                " percent, write 1%."
            )
    mistakes.raise_any()
    return Options(**given, written_order=typed_order.get() or tuple(given))


def _unmet_need(name: str, value: Any) -> str | None:
    """Advice on what this keyword takes, if the value will not do, and else None."""
    if name in _NEVER_EMPTY and any(
        isinstance(one, str) and not one.strip() for one in as_list(value)
    ):
        return "Give it a value, or drop it."
    if isinstance(getattr(Options, name), bool) and isinstance(value, str | list | tuple):
        return "Give True or False."
    if name in _PATHS and not isinstance(value, str | os.PathLike):
        return "Give a path."
    if name in CHOICES and value not in CHOICES[name]:
        return f"Choose from {', '.join(CHOICES[name])}."
    if name in _WHOLE_NUMBERS:
        least = _WHOLE_NUMBERS[name]
        if not (hasattr(value, "__index__") and least <= value < 2**31):
            return f"Give a whole number from {least} to {2**31 - 1:,}."
    if name == "time_limit" and not (isinstance(value, int | float) and value >= 0):
        return "Give a number of seconds, 0 or more."
    return None
