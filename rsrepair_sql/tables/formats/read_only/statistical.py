"""Reading SAS, Stata and SPSS files through pyreadstat. Cells are codes, and never their labels."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rsrepair_sql.engines.duck import DuckEngine, literal
from rsrepair_sql.errors import RepairError, require
from rsrepair_sql.spelling import Setting
from rsrepair_sql.tables.files import SourceFile, head_of
from rsrepair_sql.tables.formats import read_only
from rsrepair_sql.tables.formats.base import Reading
from rsrepair_sql.tables.formats.read_only import decoding, stacking, wholeness
from rsrepair_sql.tables.formats.read_only.times import Clock, as_times, clock_of
from rsrepair_sql.tables.table import Table


class _FileKind(NamedTuple):
    mark: bytes
    program: str
    title: str
    reader: str


_KINDS = (
    _FileKind(read_only.SAS_TRANSPORT, "SAS", "a SAS transport file", "read_xport"),
    _FileKind(read_only.SAS_DATA, "SAS", "a SAS data set", "read_sas7bdat"),
    _FileKind(read_only.STATA, "Stata", "a Stata file", "read_dta"),
    _FileKind(read_only.SPSS_DATA, "SPSS", "an SPSS file", "read_sav"),
    _FileKind(read_only.SPSS_PORTABLE, "SPSS", "an SPSS portable file", "read_por"),
)
# These name no encoding: SAS transport files, and Stata's before version 14.
_NO_ENCODING = rb"HEADER|[\x66-\x73]|<stata_dta><header><release>117"


@dataclass(kw_only=True)
class _FilePart:
    """One file. Its cells are floats and texts, as it stores them."""

    cells: Any
    # These two go by the column's name.
    clocks: dict[str, Clock | None]
    labels: dict[str, dict[Any, str]]
    warnings: list[str]


def read(reading: Reading) -> Table:
    """Read SPSS, Stata or SAS files as one typed table with their value labels."""
    parts = [_read_file(file, reading.options.encoding) for file in reading.files]
    notes = [warning for part in parts for warning in part.warnings]
    stored = stacking.stacked([part.cells for part in parts])
    names = stored.column_names
    # Types are chosen once the files are stacked, so that a column has one in all of them.
    arrays = [_typed(name, stored[name], _common_clock(name, parts), notes) for name in names]
    table = stacking.as_table(reading, pa.table(arrays, names=names), [p.cells for p in parts])
    labels = {
        index: _spelt(reading.engine, _common_labels(name, parts), table.types[index])
        for index, name in enumerate(names)
    }
    left_out = f"An output holds the source's codes. {read_only.LOSS}"
    table.origin = stacking.FileOrigin(labels=labels, left_out=left_out)
    table.warnings += notes
    return table


def _read_file(file: SourceFile, encoding: str | None) -> _FilePart:
    """Read one SPSS, Stata or SAS file with pyreadstat, with clear errors for bad files."""
    head = head_of(file.content)
    kind = next(one for one in _KINDS if re.match(one.mark, head))
    library = require("pyreadstat", "stats", f"{file.shown} is {kind.title}. Reading it")
    if encoding and kind.reader == "read_por":
        raise RepairError(
            f"{file.shown} is {kind.title}, which has its own table of characters. Drop"
            f" {Setting('--encoding')}."
        )
    as_bytes = bool(encoding or re.match(_NO_ENCODING, head))
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            frame, meta = _parse(library, kind, file, as_bytes=as_bytes)
    except (
        library.ReadstatError,
        library.PyreadstatError,
        wholeness.DamagedError,
        *(ValueError, LookupError, TypeError, OverflowError),
    ) as error:
        if isinstance(error, UnicodeError) or re.search("byte sequence|character set", str(error)):
            raise decoding.wrong_encoding(file, "the encoding that it implies") from None
        raise RepairError(
            f"{file.shown} is {kind.title} that cannot be read: {error}. Check that it is whole, or"
            f" save it anew from {kind.program}."
        ) from None
    notes = [f"In {file.path}, {one.message}." for one in caught if one.category is UserWarning]
    part = _part_of(frame, meta, kind.program, notes)
    if as_bytes:
        # ReadStat does not convert Stata's long texts, which have no width.
        long_texts = {name for name, width in meta.variable_storage_width.items() if not width}
        _decode(part, file, encoding, but_for=long_texts)
    return part


def _parse(library: Any, kind: _FileKind, file: SourceFile, *, as_bytes: bool) -> tuple[Any, Any]:
    """A pandas frame, in which all that is declared missing is NaN, and the file's metadata."""
    path = file.content
    members = wholeness.transport_members(path) if kind.reader == "read_xport" else []
    if len(members) > 1:
        raise RepairError(
            f"{file.shown} is {kind.title} with {len(members)} data sets. In SAS, save the one"
            " that you need in a file of its own."
        )
    settings = {"encoding": decoding.AS_BYTES} if as_bytes else {}
    reader = getattr(library, kind.reader)
    frame, meta = reader(str(path.absolute()), disable_datetime_conversion=True, **settings)
    if kind.program == "Stata":
        wholeness.check_stata_end(path)
    for start, declared in members:
        width = sum(meta.variable_storage_width.values())
        rows = wholeness.transport_rows(
            path, start=start, declared=declared, read=len(frame), width=width
        )
        if set(meta.readstat_variable_types.values()) == {"string"}:  # a number is never blank
            frame = frame.reindex(range(rows))
    return frame, meta


def _part_of(frame: Any, meta: Any, program: str, notes: list[str]) -> _FilePart:
    """Turn pyreadstat's result into Arrow cells with their time formats and value labels."""
    arrays: dict[str, Any] = {}
    clocks: dict[str, Clock | None] = {}
    for given, stored in meta.readstat_variable_types.items():
        name, series = given or "", frame[given]
        if stored == "string":
            # These programs have no missing text but the empty one.
            texts = [text if isinstance(text, str) and text else None for text in series.tolist()]
            arrays[name], clocks[name] = pa.array(texts, pa.string()), None
        else:
            numbers = series.to_numpy(np.float32 if stored == "float" else np.float64)
            arrays[name] = pa.array(numbers, from_pandas=True)
            clocks[name] = clock_of(program, meta.original_variable_types[given] or "")
    labels = meta.variable_value_labels
    return _FilePart(cells=pa.table(arrays), clocks=clocks, labels=labels, warnings=notes)


def _decode(part: _FilePart, file: SourceFile, encoding: str | None, *, but_for: set[str]) -> None:
    """Give the part's names, cells and labels their real encoding."""
    arrays = dict(zip(part.cells.column_names, part.cells.columns, strict=True))
    worded = [name for name in arrays if arrays[name].type == pa.string() and name not in but_for]
    found = [*arrays, *(text for name in worded for text in arrays[name].unique().to_pylist())]
    found += [text for labels in part.labels.values() for pair in labels.items() for text in pair]
    texts, guessed = decoding.decoded(file, (t for t in found if isinstance(t, str)), encoding)
    if not texts:
        return

    def real(value: Any) -> Any:
        """Give a value's properly decoded text, or the value itself if it has none."""
        return texts.get(value, value)

    for name in worded:
        arrays[name] = pa.array(map(real, arrays[name].to_pylist()), pa.string())
    part.cells = pa.table(list(arrays.values()), names=list(map(real, arrays)))
    part.clocks = {real(name): clock for name, clock in part.clocks.items()}
    part.labels = {
        real(name): {real(code): real(label) for code, label in labels.items()}
        for name, labels in part.labels.items()
    }
    part.warnings += guessed


def _common_clock(name: str, parts: Sequence[_FilePart]) -> Clock | None:
    """Give the way that all files store a column's dates or times, refusing if they differ."""
    clocks = {part.clocks[name] for part in parts if name in part.clocks}
    if len(clocks) > 1:
        raise RepairError(
            f"The files differ in whether {name!r} is a number, a date or a time. {stacking.ADVICE}"
        )
    return clocks.pop()


def _typed(name: str, stored: Any, clock: Clock | None, notes: list[str]) -> Any:
    """Floats as dates or times, or as integers if all are whole. It adds any warning to `notes`."""
    if stored.type == pa.string():
        return stored
    if clock and (converted := as_times(stored, clock)):
        times, is_exact = converted
        if not is_exact:
            notes.append(f"The times in {name!r} were rounded to microseconds.")
        return times
    if clock:
        notes.append(
            f"The times in {name!r} do not fit the ordinary calendar, and stay the file's numbers."
        )
    values = stored.drop_null().to_numpy()
    is_whole = len(values) and (np.abs(values) < 2.0**63).all() and not (values % 1).any()
    return stored.cast(pa.int64()) if is_whole else stored


def _common_labels(name: str, parts: Sequence[_FilePart]) -> dict[Any, str]:
    """The labels of a column's codes, but for codes that the files label differently."""
    found: dict[Any, set[str]] = {}
    for part in parts:
        for code, label in part.labels.get(name, {}).items():
            found.setdefault(code, set()).add(label)
    return {code: labels.pop() for code, labels in found.items() if len(labels) == 1}


def _spelt(engine: DuckEngine, labels: dict[Any, str], kind: str) -> dict[str, str]:
    """The labels by the text of their codes, as cells of this type."""
    if kind == "VARCHAR":
        return {code: label for code, label in labels.items() if code and isinstance(code, str)}
    # Among numbers, a letter is a kind of missing value.
    numbers = {code: label for code, label in labels.items() if not isinstance(code, str)}
    if kind == "BIGINT":
        return {str(int(code)): label for code, label in numbers.items() if code % 1 == 0}
    if kind not in ("FLOAT", "DOUBLE") or not numbers:
        return {}
    codes = ", ".join(literal(repr(code)) for code in numbers)
    ((texts,),) = engine.run(f"SELECT CAST(TRY_CAST([{codes}] AS {kind}[]) AS VARCHAR[])")
    return {text: label for text, label in zip(texts, numbers.values(), strict=True) if text}
