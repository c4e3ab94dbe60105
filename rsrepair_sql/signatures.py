"""Giving a public function the help and the checks of its keywords, as keywords.py has them."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

from rsrepair_sql.errors import Mistakes, suggest
from rsrepair_sql.keywords import CHOICES, MANY, flags_of
from rsrepair_sql.options import Options
from rsrepair_sql.spelling import Setting

Function = TypeVar("Function", bound=Callable[..., Any])

# The least value of each option that takes a whole number.
_WHOLE_NUMBERS = {"seed": 0, "threads": 1, "skip": 0, "limit": 0, "min_group": 0, "max_left": 1}
_SOURCE = (
    "A path, a table's name with connection=, a DuckDB relation, a pandas, Polars or Spark"
    " DataFrame, an Arrow table, or the result of mend()."
)


def documented(function: Function) -> Function:
    """Spell out a function's `**keywords: Unpack[...]` in its signature and its docstring."""
    signature = inspect.signature(function)
    (keywords,) = get_args(signature.parameters["keywords"].annotation)
    parameters, lines = [signature.parameters["source"]], [f"source: {_SOURCE}"]
    for name, flag in flags_of(keywords).items():
        default = getattr(Options, name)
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
        lines.append(f"{name}: {flag.help}" + (" One or a list." if flag.kind == MANY else ""))
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    entries = [
        textwrap.fill(line, 92, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines
    ]
    function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Args:", *entries])
    return function


def options_from(keywords: Mapping[str, Any], allowed: type) -> Options:
    """Refuse unknown keywords and values out of range, all in one message. None is the default."""
    mistakes = Mistakes()
    known = list(allowed.__annotations__)
    for name in keywords:
        if name not in known:
            mistakes.add(f"Unknown argument {name!r}. {suggest(name, known, 'arguments')}")
    given = {name: value for name, value in keywords.items() if value is not None}
    for name, value in given.items():
        if wanted := _unmet_need(name, value):
            mistakes.add(f"{Setting.of(name)} cannot be {value!r}. {wanted}")
    mistakes.raise_any()
    return Options(**given)


def _unmet_need(name: str, value: Any) -> str | None:
    if name in CHOICES and value not in CHOICES[name]:
        return f"Choose from {', '.join(CHOICES[name])}."
    if name in _WHOLE_NUMBERS:
        least = _WHOLE_NUMBERS[name]
        if not (hasattr(value, "__index__") and least <= value < 2**31):
            return f"Give a whole number from {least} to {2**31 - 1:,}."
    if name == "time_limit" and not (isinstance(value, int | float) and value >= 0):
        return "Give a number of seconds, 0 or more."
    return None
