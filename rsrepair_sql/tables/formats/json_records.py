"""JSON and JSON Lines: values compare as text, and records are written back as they came."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

import pyarrow as pa

from rsrepair_sql.arrays import Bools
from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.errors import RepairError
from rsrepair_sql.tables.duck.catalog import read_frame
from rsrepair_sql.tables.table import ExtraColumn, Table

_SPACE = re.compile(r"[\s\x1a\x1e\ufeff]*")
_FORM = "Give an array of objects, or one object on each line."


class _Number(str):
    """A number with all the digits that the file has."""

    __slots__ = ()


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has the same key twice")
    return members


_DECODER = json.JSONDecoder(
    parse_int=_Number, parse_float=_Number, parse_constant=_Number, object_pairs_hook=_members
)


def read_json(engine: DuckEngine, content: Path, path: Path) -> Table:
    sources, records = [], []
    for source, record in _records(content.read_bytes().decode(), path):
        sources.append(source)
        records.append(record)
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise RepairError(f"{path} has no records, so its columns are unknown. {_FORM}")
    try:
        texts = {name: [_as_text(record.get(name)) for record in records] for name in names}
        table = read_frame(
            engine, pa.table({n: pa.array(v, pa.string()) for n, v in texts.items()})
        )
    except (UnicodeError, RecursionError):
        raise RepairError(f"{path} holds a lone surrogate or too deep a value. Mend it.") from None
    quoted = {name for record in records for name, value in record.items() if type(value) is str}
    table.untyped = frozenset(index for index, name in enumerate(names) if name not in quoted)
    table.copiers = {kind: partial(_copy, sources, kind) for kind in ("json", "jsonl")}
    return table


def _records(text: str, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    def skip_space(position: int) -> int:
        match = _SPACE.match(text, position)
        return match.end() if match else position

    at = skip_space(0)
    in_array = text.startswith("[", at)
    at = skip_space(at + in_array)
    try:
        while at < len(text) and not (in_array and text[at] == "]"):
            record, end = _DECODER.raw_decode(text, at)
            if not isinstance(record, dict):
                raise ValueError("this is not an object")
            yield text[at:end], record
            at = skip_space(end)
            at = skip_space(at + text.startswith(",", at))
        if in_array and (at == len(text) or skip_space(at + 1) < len(text)):
            raise ValueError("the array does not end where the file does")
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", text.count("\n", 0, at) + 1)
        raise RepairError(
            f"{path}, line {line:,}: {getattr(error, 'msg', error)}. {_FORM}"
        ) from None


def _as_text(value: Any) -> str | None:
    if value is None:
        return None
    return str(value) if isinstance(value, str) else _as_json(value)


def _as_json(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_as_json(k)}:{_as_json(value[k])}" for k in sorted(value)) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_as_json, value)) + "]"
    return str(value) if isinstance(value, _Number) else json.dumps(value, ensure_ascii=False)


def _copy(sources: list[str], kind: str, mask: Bools, out: Path, extra: ExtraColumn) -> int:
    # A line break can only stand between tokens, so dropping it changes no value.
    lines = [re.sub(r"[\r\n]\s*", "", source) for source in compress(sources, mask)]
    if extra:
        members = (json.dumps({extra[0]: value}, ensure_ascii=False)[1:] for value in extra[1])
        lines = [
            line[:-1] + (", " if line[1:-1].strip() else "") + member
            for line, member in zip(lines, members, strict=True)
        ]
    text = (
        "[\n" + ",\n".join(lines) + "\n]\n" if kind == "json" else "".join(f"{x}\n" for x in lines)
    )
    out.write_bytes(text.encode())
    return len(lines)
