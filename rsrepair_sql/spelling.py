"""Messages are written with flags. A caller in Python reads them with keywords instead."""

import re
import shlex
from contextvars import ContextVar
from dataclasses import fields

from rsrepair_sql.options import Options

# Set while the command line runs a command.
in_shell: ContextVar[bool] = ContextVar("in_shell", default=False)

_KEYWORDS = {f"--{field.name.replace('_', '-')}": field.name for field in fields(Options)} | {
    "-o": "output",
    "--fd": "fds",
    "--share": "shares",
    "--column": "columns",
}
_PHRASES = {
    "run: rsrepair suggest SOURCE -o rules.toml": "call suggest(source)",
    "run `rsrepair mend`": "call mend()",
    "`cost --sweep`": "cost(sweep=True)",
    "`check`": "check()",
    "--json lists": "to_dict() lists",
    "check --sql": "check_sql()",
    "--sql": "check_sql()",
}
# A plain word after a flag is its value only if it is a choice, or a column that ends the sentence.
_WORDS = r"auto|equal|ignore|duckdb|spark|choices|pairs|gurobi|cp-sat|global-ilp"
_VALUE = rf"""
    "[^"]*" | '[^']*'(?:"'"'[^']*')* | \d+(?:[./]\d+)?%?(?![\w-]) | [A-Z]+\.\w+ | \w+\.toml
    | (?:FILE|NAME|N|{_WORDS})\b | (?<=--preserve\ )(?!alone)\w+(?=\.(?:\s|$))
"""
_FLAG = re.compile(
    rf"""(?<![\w'"=-])(--no-\w+|--[a-z]+(?:-[a-z]+)*|-o)(?![\w-])(?:\ ({_VALUE}))?""", re.X
)


def for_caller(message: str) -> str:
    """The message as this caller would type its advice.

    >>> for_caller('Pass --overwrite, --no-header, --nulls ignore or --fd "a -> b".')
    'Pass overwrite=True, header=False, nulls="ignore" or fds="a -> b".'
    """
    if in_shell.get():
        return message
    for phrase, own in _PHRASES.items():
        message = message.replace(phrase, own)
    return _FLAG.sub(_as_keyword, message)


def _as_keyword(found: re.Match[str]) -> str:
    flag, value = found[1], found[2]
    if (name := _KEYWORDS.get(flag.replace("--no-", "--"))) is None:
        return found[0]
    if isinstance(getattr(Options, name), bool):
        return f"{name}={not flag.startswith('--no-')}" + found[0][len(flag) :]
    if value is None or value in ("FILE", "NAME", "N"):
        return f"{name}="
    if value.isdecimal():
        return f"{name}={value}"
    (text,) = shlex.split(value) if value.startswith("'") else [value.strip('"')]
    return f"{name}={text!r}" if re.search(r'["\\]', text) else f'{name}="{text}"'
