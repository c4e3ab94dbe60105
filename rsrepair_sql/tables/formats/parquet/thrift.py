"""Thrift's compact protocol, in which a Parquet footer is written.

Thrift libraries need the definition of every field, and drop those that they do not know. Here
fields go by number, so the types of a later Parquet survive being decoded and encoded.
"""

from collections.abc import Iterable
from typing import Any

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, SET, MAP, STRUCT, UUID = range(1, 14)
_FIXED_SIZES = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8, UUID: 16}


class Struct(dict[int, Any]):
    """Values by field number, with each one's type on the wire."""

    def __init__(self) -> None:
        self.kinds: dict[int, int] = {}

    def put(self, number: int, kind: int, value: Any) -> "Struct":
        self[number], self.kinds[number] = value, kind
        return self

    def without(self, *numbers: int) -> "Struct":
        copy = Struct()
        for number in self.keys() - numbers:
            copy.put(number, self.kinds[number], self[number])
        return copy


class Items(list[Any]):
    def __init__(self, kind: int, items: Iterable[Any]) -> None:
        super().__init__(items)
        self.kind = kind


class Decoder:
    """Raises ValueError or IndexError on data that is no Thrift."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def struct(self, stop_in: int | None = None) -> Struct:
        """With `stop_in`, end after the first item of the list that has this field number."""
        found, number = Struct(), 0
        while header := self._byte():
            kind = header & 15
            number = number + (header >> 4) if header >> 4 else self._integer()
            if number == stop_in:
                return found.put(number, kind, self._items(most=1))
            found.put(number, kind, kind == TRUE if kind <= FALSE else self._value(kind))
        return found

    def _value(self, kind: int) -> Any:
        """Consume one value of this Thrift type. All but integers and containers stay raw bytes."""
        if I16 <= kind <= I64:
            return self._integer()
        if kind == STRUCT:
            return self.struct()
        if kind in (LIST, SET):
            return self._items()
        if kind != BINARY and kind not in _FIXED_SIZES:
            raise ValueError(f"Parquet uses no Thrift type {kind}")
        size = self._varint() if kind == BINARY else _FIXED_SIZES[kind]
        self._at += size
        if self._at > len(self._data):
            raise ValueError("A value ends past the data")
        return self._data[self._at - size : self._at]

    def _items(self, most: int | None = None) -> Items:
        """Consume a list's header and its items, or only the first `most` of them."""
        count, kind = divmod(self._byte(), 16)
        count = self._varint() if count == 15 else count
        return Items(kind, [self._value(kind) for _ in range(count)[:most]])

    def _integer(self) -> int:
        zigzag = self._varint()
        return (zigzag >> 1) ^ -(zigzag & 1)

    def _varint(self) -> int:
        value = shift = 0
        while (byte := self._byte()) > 127:
            value, shift = value | (byte & 127) << shift, shift + 7
        return value | byte << shift

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]


def encode(struct: Struct) -> bytes:
    out = bytearray()
    _put_value(out, STRUCT, struct)
    return bytes(out)


def _put_value(out: bytearray, kind: int, value: Any) -> None:
    """Append one value of this Thrift type to `out`, in the compact protocol."""
    if I16 <= kind <= I64:
        _put_varint(out, (value << 1) ^ (value >> 63))
    elif kind == STRUCT:
        _put_fields(out, value)
    elif kind in (LIST, SET):
        out.append(min(len(value), 15) << 4 | value.kind)
        if len(value) >= 15:
            _put_varint(out, len(value))
        for item in value:
            _put_value(out, value.kind, item)
    else:
        if kind == BINARY:
            _put_varint(out, len(value))
        out += value


def _put_fields(out: bytearray, struct: Struct) -> None:
    """Append a struct's fields to `out` in the order of their numbers, and then the stop byte."""
    last = 0
    for number in sorted(struct):
        kind = struct.kinds[number]
        if 0 < number - last <= 15:
            out.append((number - last) << 4 | kind)
        else:
            out.append(kind)
            _put_value(out, I16, number)
        if kind > FALSE:  # a boolean field's type is its value
            _put_value(out, kind, struct[number])
        last = number
    out.append(0)


def _put_varint(out: bytearray, value: int) -> None:
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
