"""Naming a setting in a message as its reader would type it: as a flag, or as a keyword."""

import re
import shlex
from collections.abc import Iterable
from contextvars import ContextVar
from dataclasses import dataclass

from rsrepair_sql.options import Options

# Set while the command line runs a command.
in_shell: ContextVar[bool] = ContextVar("in_shell", default=False)

_KEYWORDS = {"-o": "output", "--fd": "fds", "--share": "shares", "--column": "columns"}
# Their values are users' text, which is quoted even where a shell would not need that.
_QUOTED = ("--fd", "--share", "--column", "--exempt", "--missing", "--null-text", "--require")
_PLACEHOLDERS = ("FILE", "NAME", "COLUMN", "N")


@dataclass(frozen=True)
class Setting:
    """A flag with an optional value. In an f-string it reads as the caller would type it.

    >>> f"Pass {Setting('--overwrite')}, {Setting('--no-header')} or {Setting('--fd', 'a -> b')}."
    'Pass overwrite=True, header=False or fds="a -> b".'
    >>> Setting("--fd", "a -> b").as_flag()
    '--fd "a -> b"'
    """

    flag: str
    value: object = None

    @classmethod
    def of(cls, keyword: str) -> "Setting":
        """The flag that sets this keyword to other than its default."""
        prefix = "--no-" if getattr(Options, keyword, None) is True else "--"
        return cls(prefix + keyword.replace("_", "-"))

    @property
    def keyword(self) -> str:
        """Give the Python keyword argument that matches this flag."""
        name = self.flag.removeprefix("--no-").removeprefix("--").replace("-", "_")
        return _KEYWORDS.get(self.flag, name)

    def as_flag(self) -> str:
        """Write the setting as a command-line flag, with its value quoted for a shell if needed."""
        if self.value is None:
            return self.flag
        text = str(self.value)
        is_plain = self.flag not in _QUOTED and re.fullmatch(r"[\w.%/-]+", text)
        return f"{self.flag} {text if is_plain else for_shell(text)}"

    def as_keyword(self) -> str:
        """Write the setting as a Python keyword argument."""
        if isinstance(default := getattr(Options, self.keyword), bool):
            return f"{self.keyword}={not default}"
        is_given = self.value is not None and self.value not in _PLACEHOLDERS
        return f"{self.keyword}={_python_literal(self.value) if is_given else ''}"

    def __str__(self) -> str:
        """Write the setting as a flag in the shell, and as a keyword argument in Python."""
        return self.as_flag() if in_shell.get() else self.as_keyword()


def as_flags(settings: Iterable[Setting]) -> str:
    """Write settings as command-line flags separated by spaces."""
    return " ".join(setting.as_flag() for setting in settings)


def as_typed(settings: Iterable[Setting]) -> str:
    """Several settings, to be pasted together. Python takes a list where a flag repeats.

    >>> as_typed([Setting("--exempt", "a:x"), Setting("--exempt", "a:y"), Setting("--seed", 1)])
    'exempt=["a:x", "a:y"], seed=1'
    """
    if in_shell.get():
        return as_flags(settings)
    by_keyword: dict[str, list[Setting]] = {}
    for setting in settings:
        by_keyword.setdefault(setting.keyword, []).append(setting)
    return ", ".join(
        f"{keyword}=[{', '.join(_python_literal(one.value) for one in own)}]"
        if len(own) > 1
        else own[0].as_keyword()
        for keyword, own in by_keyword.items()
    )


def either(*, shell: str, python: str) -> str:
    """Choose the wording for the command line or for Python, whichever is in use."""
    return shell if in_shell.get() else python


def command(name: str) -> str:
    """Write a command's name for a message: `name` in the shell, name() in Python."""
    return either(shell=f"`{name}`", python=f"{name}()")


def json_lists_all() -> str:
    """Word the hint that --json, or to_dict() in Python, gives the full list."""
    return f"{either(shell='--json', python='to_dict()')} lists all"


def for_shell(text: str) -> str:
    """An argument that a shell passes on as it is. Double quotes also work on Windows."""
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


def _python_literal(value: object) -> str:
    """Write an integer as it is, and any other value as a Python string literal."""
    text = str(value)
    if isinstance(value, int):
        return text
    return repr(text) if re.search(r'["\\\n]', text) else f'"{text}"'
