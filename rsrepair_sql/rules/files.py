"""Files of dependencies and of shares: the paper's formats, and those of discovery tools."""

import json
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.encoding import decode
from rsrepair_sql.errors import Mistakes, RepairError, shorten
from rsrepair_sql.options import PathLike
from rsrepair_sql.rules.dependencies import Dependency, parse_dependency
from rsrepair_sql.rules.shares import Share, parse_fraction, parse_share, parse_value
from rsrepair_sql.rules.syntax import checked_text, quote_name, split

_PREDICATE = re.compile(r"(EQ|IQ)\(t([12])\.(.+),\s*t(?!\2)[12]\.\3\)")


def read_text(path: PathLike, most_bytes: int = limits.RULE_FILE_BYTES) -> str:
    """Read and decode a rule file, with line ends unified and no DOS end mark."""
    return re.sub(r"\r\n?", "\n", decode(read_bytes(path, most_bytes))).removesuffix("\x1a")


def read_bytes(path: PathLike, most_bytes: int) -> bytes:
    """Read a local rule file, with a clear error if it is unreadable or too large."""
    try:
        with Path(path).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = file.read(most_bytes + 1) if size <= most_bytes else b""
    except (OSError, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", error)
        if "://" in str(path):
            raise RepairError(f"{path} is a URL, and a rule file is local. Download it.") from None
        raise RepairError(f"Cannot read the rule file {path}: {cause}. Check the path.") from None
    if max(size, len(data)) > most_bytes:
        raise RepairError(
            f"The rule file {path} is over the limit of {most_bytes:,} bytes."
            " Check that it is the right file."
        )
    return data


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """List the stripped lines with their numbers, skipping blank lines and comments."""
    lines = enumerate(map(str.strip, text.split("\n")), start=1)
    return [(number, line) for number, line in lines if line and not line.startswith("#")]


def _parse_lines(lines: list[tuple[int, str]], parse: Callable[[str], Any], name: str) -> list[Any]:
    """Parse one rule from each line, reporting all mistakes together with their line numbers."""
    if not lines:
        raise RepairError(f"{name} holds no rules. Write one on each line.")
    if len(lines) > limits.SHARES:
        raise RepairError(f"{name} has {len(lines):,} rules, past the limits. Keep those you need.")
    mistakes, rules = Mistakes(), []
    for number, line in lines:
        with mistakes.noted(f"{name}, line {number}: "):
            rules.append(parse(checked_text(line, "rule")))
    mistakes.raise_any()
    return rules


def _without_comment(line: str) -> str:
    """Cut off a trailing " # comment"."""
    return split(line, r"\s#\s", most=1)[0]


def read_fd_file(path: PathLike) -> list[Dependency]:
    """Read the functional dependencies in a file."""
    return parse_fd_text(read_text(path), str(path))


def parse_fd_text(text: str, name: str) -> list[Dependency]:
    """Parse functional dependencies, one on each line, or from Metanome's numbered results."""
    lines = _numbered_lines(text)
    sections = re.match(r"(?ms)\s*# TABLES$.*?^# COLUMN$(.*?)^# RESULTS$", text)
    if not sections:
        return _parse_lines(lines, _parse_fd_line, name)
    listed = re.findall(r"(?m)^\d+\.(.+)\t(\d+)$", sections[1])
    columns = {number: quote_name(column) for column, number in listed}
    results = [line for line in lines if line[0] > sections[0].count("\n") + 1]
    return _parse_lines(results, partial(_parse_metanome_numbers, columns), name)


def _parse_fd_line(line: str) -> Dependency:
    """Parse a dependency in our own, bracketed, Metanome JSON or denial constraint notation."""
    if line.startswith("{"):
        return _parse_metanome_json(line)
    if line.startswith("t1&"):
        return _parse_denial_constraint(line)
    if bracketed := re.fullmatch(r"\[([^\]]*)\]\s*->\s*(.+)", line):
        return Dependency(tuple(map(quote_name, bracketed[1].split())), (quote_name(bracketed[2]),))
    return parse_dependency(_without_comment(line))


def _parse_metanome_json(line: str) -> Dependency:
    """Turn a line of Metanome's JSON results into a dependency."""
    try:
        record = json.loads(line)
        columns = [*record["determinant"]["columnIdentifiers"], record["dependant"]]
        names = [quote_name(checked_text(c["columnIdentifier"], "column")) for c in columns]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise RepairError(
            "This JSON is no Metanome FunctionalDependency. Remove the line."
        ) from None
    return Dependency(tuple(names[:-1]), (names[-1],))


def _parse_metanome_numbers(columns: dict[str, str], line: str) -> Dependency:
    """Parse a dependency between column numbers, and put in the columns' names."""
    numbered = parse_dependency(line)
    try:
        left, right = ([columns[n] for n in side] for side in (numbered.left, numbered.right))
    except KeyError as error:
        raise RepairError(
            f"Column {error} is not listed under '# COLUMN'. Mend the line."
        ) from None
    return Dependency(tuple(left), tuple(right))


def _parse_denial_constraint(line: str) -> Dependency:
    """Turn a denial constraint into the dependency that it states, refusing any other kind."""
    matches = [_PREDICATE.fullmatch(part.strip()) for part in line.split("&")[2:]]
    equal = tuple(quote_name(match[3]) for match in matches if match and match[1] == "EQ")
    unequal = tuple(quote_name(match[3]) for match in matches if match and match[1] == "IQ")
    if not line.startswith("t1&t2&") or None in matches or len(unequal) != 1:
        raise RepairError(
            f"{shorten(line)!r} is no functional dependency: that takes EQ predicates and one IQ,"
            " each on one column. Remove the line."
        )
    return Dependency(equal, unequal)


def read_share_file(path: PathLike) -> list[Share]:
    """Read the rules on groups' shares in a file, one on each line."""
    return parse_share_text(read_text(path), str(path))


def parse_share_text(text: str, name: str) -> list[Share]:
    """Read the paper's three lines (column, values, fractions), or one share on each line."""
    lines = _numbered_lines(text)
    if len(lines) != 3 or "=" in lines[2][1]:
        return _parse_lines(lines, lambda line: parse_share(_without_comment(line)), name)
    column, values, numbers = (checked_text(line, "rule") for _, line in lines)
    if len(split(values, ",")) != len(split(numbers, ",")):
        raise RepairError(f"{name}, line {lines[2][0]}: give one fraction for each value above it.")
    parse = partial(parse_fraction, kind="share")
    fractions = _parse_lines([(lines[2][0], part) for part in split(numbers, ",")], parse, name)
    pairs = zip(split(values, ","), fractions, strict=True)
    return [Share((column,), (parse_value(value),), ">=", share) for value, share in pairs]
