"""JSON and JSON Lines: values compare as text, and records are written back as they came."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import PurePath
from typing import Any

from rsrepair_sql.engines.duck import DuckEngine, literal
from rsrepair_sql.errors import RepairError
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile, as_utf8
from rsrepair_sql.tables.formats.base import Format, Reading, Writing
from rsrepair_sql.tables.formats.combining import read_each
from rsrepair_sql.tables.materializing import read_arrays
from rsrepair_sql.tables.table import Origin, Rows, Table, distinct_names

_SPACE = re.compile(r"[\s\x1a\x1e\ufeff]*")
_BEFORE_KEY = re.compile(r'\s*[{,]\s*(?=")')
_BEFORE_VALUE = re.compile(r"(?=[^\s:])")
_FORM = "Give an array of objects, or one object on each line."


class _Number(str):
    """A number with all the digits that the file has."""

    __slots__ = ()


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict of a JSON object's pairs, and refuse a repeated key."""
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError("an object has the same key twice")
    return members


_DECODER = json.JSONDecoder(
    parse_int=_Number, parse_float=_Number, parse_constant=_Number, object_pairs_hook=_members
)


@dataclass(kw_only=True)
class _Records(Origin):
    """Each record's own text."""

    suffix = ".jsonl"
    texts: list[str]
    # All keys, those that have a string somewhere, and those that have another value.
    keys: frozenset[str]
    quoted: frozenset[str]
    unquoted: frozenset[str]

    def copies_into(self, format_name: str) -> bool:
        return format_name == "json"

    def without(self, rows: Sequence[int]) -> "_Records":
        skipped = set(rows)
        return replace(self, texts=[text for n, text in enumerate(self.texts) if n not in skipped])


def _read(reading: Reading) -> Table:
    """Load JSON files as one table, and add any partition values to the records' own text."""
    table = read_each(
        reading, _read_file, stacked_origin=_stacked, columns_may_differ=True, made_by_hand=False
    )
    assert isinstance(table.origin, _Records)
    records = table.origin
    if reading.partitions:
        records.texts = _with_partitions(reading.engine, table, records)
    if reading.options.query and (mixed := sorted(records.quoted & records.unquoted)):
        table.warnings.append(
            f"{mixed[0]!r} holds both strings and other values. Through {Setting('--query')}, all"
            " become strings."
        )
    return table


def _stacked(parts: Sequence[Table]) -> _Records:
    """One origin for several files: their records in order, and the keys of all."""
    origins = [part.origin for part in parts if isinstance(part.origin, _Records)]
    return _Records(
        texts=[text for origin in origins for text in origin.texts],
        keys=frozenset().union(*(origin.keys for origin in origins)),
        quoted=frozenset().union(*(origin.quoted for origin in origins)),
        unquoted=frozenset().union(*(origin.unquoted for origin in origins)),
    )


def _with_partitions(engine: DuckEngine, table: Table, records: _Records) -> list[str]:
    """The records with the columns that their folders' names add."""
    added = {name: f"c{n}" for n, name in enumerate(table.names) if name not in records.keys}
    if not added:
        return records.texts
    found = engine.run(f"SELECT {', '.join(added.values())} FROM {table.rows} ORDER BY row_id ASC")
    pairs = zip(records.texts, found, strict=True)
    return [_line(text, dict(zip(added, values, strict=True))) for text, values in pairs]


def _read_file(reading: Reading, file: SourceFile) -> Table:
    """Load one file's records as columns of text, and keep each record's own JSON for writing."""
    import pyarrow as pa

    engine, path = reading.engine, file.path
    content, warnings = as_utf8(file, reading.options.encoding, engine.scratch)
    sources, records = [], []
    for source, record in _records(content.read_bytes().decode(), path):
        sources.append(source)
        records.append(record)
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise RepairError(f"{path} has no records, so its columns are unknown. {_FORM}")
    try:
        texts = {name: [_as_text(record.get(name)) for record in records] for name in names}
        table = read_arrays(engine, [pa.array(own, pa.string()) for own in texts.values()], names)
    except (UnicodeError, RecursionError):
        raise RepairError(f"{path} holds a lone surrogate or too deep a value. Mend it.") from None
    quoted = {name for record in records for name, value in record.items() if type(value) is str}
    table.untyped = frozenset(index for index, name in enumerate(names) if name not in quoted)
    unquoted = {
        k for record in records for k, v in record.items() if v is not None and type(v) is not str
    }
    table.origin = _Records(
        texts=sources, keys=frozenset(names), quoted=frozenset(quoted), unquoted=frozenset(unquoted)
    )
    table.warnings = warnings
    return table


def _records(text: str, path: PurePath) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each object of an array or of JSON lines, after its own text."""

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
    """A JSON value as a cell: a string as it is, null as None, and anything else as JSON."""
    if value is None:
        return None
    return str(value) if isinstance(value, str) else _as_json(value)


def _as_json(value: Any) -> str:
    """Compact JSON with sorted keys, in which numbers keep the spelling that they had."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{_as_json(k)}:{_as_json(value[k])}" for k in sorted(value)) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_as_json, value)) + "]"
    return str(value) if isinstance(value, _Number) else json.dumps(value, ensure_ascii=False)


def _write(writing: Writing) -> int:
    """Write the rows as JSON, in the source's own text if possible, and return their count."""
    rows, exporter, table = writing.rows, writing.exporter, writing.rows.table
    as_array = writing.suffix == ".json"
    if isinstance(table.origin, _Records) and rows.mask is not None:
        names, records = rows.added_names, compress(_edited(table.origin, rows), rows.mask)
        lines = [
            _line(record, dict(zip(names, values, strict=True)))
            for record, values in zip(records, exporter.added_values(rows), strict=True)
        ]
    elif table.untyped and not table.origin.all_text:
        lines = _assembled(writing)
    else:
        query = exporter.named(rows, rows.cells)
        return exporter.copy(query, writing.out, f"FORMAT json, ARRAY {as_array}")
    text = "[\n" + ",\n".join(lines) + "\n]\n" if as_array else "".join(f"{x}\n" for x in lines)
    writing.out.write_bytes(text.encode())
    return len(lines)


def _edited(records: _Records, rows: Rows) -> list[str]:
    """The records with each edited value's text taken from its donor."""
    texts, edited = records.texts, list(records.texts)
    for column, copies in rows.copies.items():
        name = rows.names[column]
        donors = copies.donors.tolist()
        if name in records.unquoted:
            forms = [text[_value_span(text, name)] or "null" for text in texts]
            value_of = {form: _as_text(_DECODER.decode(form)) for form in set(forms)}
            donors = copies.commonest_donors([value_of[form] for form in forms], forms)
        for row, donor in zip(copies.rows.tolist(), donors, strict=True):
            record = edited[row]
            if donor >= 0:
                value = texts[donor][_value_span(texts[donor], name)]
            else:
                value = _new_value(copies.texts[row], is_quoted=column not in rows.table.untyped)
            if (span := _value_span(record, name)).stop:
                edited[row] = record[: span.start] + value + record[span.stop :]
            else:
                edited[row] = f"{record[:-1]}, {json.dumps(name, ensure_ascii=False)}: {value}}}"
    return edited


def _new_value(text: str | None, *, is_quoted: bool) -> str:
    """JSON for a value that no record has. In a column without strings, 5 stays a number."""
    with suppress(ValueError):
        if text is not None and not is_quoted and _as_text(_DECODER.decode(text)) == text:
            return text
    return json.dumps(text, ensure_ascii=False)


def _value_span(record: str, name: str) -> slice:
    """Where a member's value stands in the text of an object. It is empty if there is none."""
    at = 0
    while before := _BEFORE_KEY.match(record, at):
        key, at = _DECODER.raw_decode(record, before.end())
        start = at + len(_BEFORE_VALUE.split(record[at:], 1)[0])
        at = _DECODER.raw_decode(record, start)[1]
        if key == name:
            return slice(start, at)
    return slice(0)


def _assembled(writing: Writing) -> list[str]:
    """Records whose numbers, booleans and arrays are held as text, which goes in as it is."""
    rows, exporter = writing.rows, writing.exporter
    members = []
    for index, (name, cell) in enumerate(zip(distinct_names(rows.names), rows.cells, strict=True)):
        value = f"CAST(to_json({cell}) AS VARCHAR)"
        if index in rows.table.untyped:
            value = f"CASE WHEN json_valid({cell}) THEN {cell} ELSE {value} END"
        key = json.dumps(name, ensure_ascii=False) + ":"
        members.append(f"{literal(key)} || coalesce({value}, 'null')")
    exporter.named(rows, rows.cells)  # for its warning about renamed columns
    found = exporter.engine.run(exporter.select(rows, members))
    return ["{" + ",".join(record) + "}" for record in found]


def _line(record: str, added: dict[str, Any]) -> str:
    """A record's JSON on one line, with the `added` members at its end."""
    # A line break can only stand between tokens, so dropping it changes no value.
    line = re.sub(r"[\r\n]\s*", "", record)
    if not added:
        return line
    comma = ", " if line[1:-1].strip() else ""
    return line[:-1] + comma + json.dumps(added, ensure_ascii=False)[1:]


FORMAT = Format(
    name="json",
    suffixes=(".json", ".jsonl", ".ndjson"),
    looks=rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"',
    options=("encoding",),
    compressible=True,
    read=_read,
    write=_write,
)
