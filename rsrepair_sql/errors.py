"""The errors that callers see, and the helpers that word them."""

import difflib
import importlib
import os
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from rsrepair_sql.redacting import redact
from rsrepair_sql.spelling import Setting

Item = TypeVar("Item")
Result = TypeVar("Result")
_UNSAFE = ("Cc", "Cf", "Cs", "Zl", "Zp")


class RepairError(Exception):
    """The job could not run. The message gives the cause and the next step."""

    _parts: Sequence[str] = ()

    def __init__(self, *messages: object) -> None:
        """Keep the messages with any secrets in them hidden."""
        super().__init__(*(redact(one) if isinstance(one, str) else one for one in messages))


class NoRepairError(RepairError):
    """No repair keeps any row, or the protected rows, or as many as `max_removed` demands."""

    # Past `max_removed`: the RepairReport of the repair that was not written.
    report: Any = None


class UnknownOutcomeError(RepairError):
    """The answer to a commit was lost, so it may or may not have taken effect."""


class NotApplicableError(RepairError):
    """This algorithm cannot take these rules or a table of this size."""


class SolverError(NotApplicableError):
    """The solver cannot be loaded, has failed, or has died."""

    @classmethod
    def of(cls, error: BaseException) -> "SolverError":
        """Wrap an unexpected exception as a solver error with advice."""
        advice = (
            "Reinstall ortools."
            if isinstance(error, ImportError)
            else f"Try another {Setting('--solver')}."
        )
        return cls(f"The solver failed with {type(error).__name__}: {error}. {advice}")


class Mistakes:
    """Collects errors, so that one message reports them all."""

    _SHOWN = 20

    def __init__(self) -> None:
        self._messages: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._messages)

    def add(self, message: str) -> None:
        """Record a mistake, unless it repeats one of those to be shown."""
        if message not in self._messages[: self._SHOWN]:
            self._messages.append(message)

    @contextmanager
    def noted(self, place: str = "") -> Iterator[None]:
        """Record a RepairError from the block, prefixed with its place, instead of raising it."""
        try:
            yield
        except RepairError as error:
            for message in error._parts or [str(error)]:
                self.add(f"{place}{message}")

    def each(self, convert: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Convert every item, recording the mistakes and leaving out the items that fail."""
        results = []
        for item in items:
            with self.noted():
                results.append(convert(item))
        return results

    def raise_any(self) -> None:
        """Raise one RepairError that lists the recorded mistakes, if there are any."""
        count = len(self._messages)
        if count == 1:
            raise RepairError(self._messages[0])
        if count:
            lines = [f"- {message}" for message in self._messages[: self._SHOWN]]
            more = [f"- and {count - self._SHOWN:,} more"] if count > self._SHOWN else []
            error = RepairError("\n".join([f"{count:,} mistakes:", *lines, *more]))
            error._parts = self._messages
            raise error


def shorten(text: str, width: int = 80) -> str:
    """Hide secrets in a text and cut it to a width, marking a cut with dots."""
    text = redact(text[: width + 10_000])  # once cut, a secret could not be recognised
    return text if len(text) <= width else text[: width - 3] + "..."


def full_disk(path: os.PathLike[str] | str) -> str:
    """The end of a message, for a path on the disk that has filled up."""
    folder = next((one for one in Path(path).absolute().parents if os.path.ismount(one)), path)
    return (
        f"the disk at {folder} is full. Free some space there, or choose"
        f" another place; {Setting('--temp-dir')} moves temporary files."
    )


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def did_you_mean(wanted: str, existing: Sequence[str]) -> str | None:
    """Name the existing things nearest to `wanted`, if any is near."""
    folded = {name.strip().casefold()[:200]: name for name in existing}
    near = difflib.get_close_matches(wanted.strip().casefold()[:200], folded, n=3)
    names = " or ".join(repr(shorten(folded[name])) for name in near)
    return f"Did you mean {names}?" if near else None


def suggest(wanted: str, existing: Sequence[str], kind: str) -> str:
    """Name the existing things nearest to `wanted`, or else the first few."""
    return did_you_mean(wanted, existing) or listing(existing, kind)


def listing(existing: Sequence[str], kind: str) -> str:
    """Write a sentence that names up to 12 existing things of a kind, or says there are none."""
    names = listed([repr(shorten(name, 40)) for name in existing], 12)
    return f"The {kind} are {names}." if existing else f"There are no {kind}."


def listed(items: Sequence[str], most: int) -> str:
    """Join the first items with commas, and say how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def require(module: str, extra: str, purpose: object) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RepairError(
            f"{purpose} needs the package {module}. Run: pip install 'rsrepair-sql[{extra}]'"
        ) from None


def printable(text: str) -> str:
    """The text with no secret, and with control characters spelt out, which could steer a
    terminal."""
    return "".join(
        char.encode("unicode_escape").decode() if unicodedata.category(char) in _UNSAFE else char
        for char in redact(text)
    )
