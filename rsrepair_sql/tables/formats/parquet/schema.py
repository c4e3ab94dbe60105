"""A Parquet schema as a tree, in the file's own terms and not in a reader's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rsrepair_sql.tables.formats.parquet.thrift import Struct

# The fields of a SchemaElement, and its enumerations, as parquet.thrift numbers them.
TYPE, LENGTH, REPETITION, NAME, CHILDREN, CONVERTED, SCALE, PRECISION, _, LOGICAL = range(1, 11)
REQUIRED, OPTIONAL, REPEATED = range(3)
PHYSICAL = ("BOOLEAN", "INT32", "INT64", "INT96", "FLOAT", "DOUBLE", "BYTES", "FIXED")
CONVERTED_TYPES = (
    *("STRING", "MAP", "MAP_KEY_VALUE", "LIST", "ENUM", "DECIMAL", "DATE"),
    *("TIME_MILLIS", "TIME_MICROS", "TIMESTAMP_MILLIS", "TIMESTAMP_MICROS"),
    *("UINT8", "UINT16", "UINT32", "UINT64", "INT8", "INT16", "INT32", "INT64"),
    *("JSON", "BSON", "INTERVAL"),
)
_LOGICAL_TYPES = (
    *("", "STRING", "MAP", "LIST", "ENUM", "DECIMAL", "DATE", "TIME", "TIMESTAMP", "INTERVAL"),
    *("INT", "NULL", "JSON", "BSON", "UUID", "FLOAT16", "VARIANT", "GEOMETRY", "GEOGRAPHY"),
)
_UNITS = {1: "MILLIS", 2: "MICROS", 3: "NANOS"}


@dataclass(frozen=True)
class SchemaNode:
    """A column, or a part of a nested one."""

    element: Struct
    children: tuple["SchemaNode", ...]

    @property
    def name(self) -> str:
        return str(self.element[NAME].decode(errors="replace"))

    @property
    def repetition(self) -> int:
        return int(self.element.get(REPETITION, REQUIRED))

    @property
    def physical(self) -> str:
        is_leaf = TYPE in self.element and not self.children
        return PHYSICAL[self.element[TYPE]] if is_leaf else "GROUP"

    @property
    def kind(self) -> str:
        """What the values mean, such as UINT8 or TIMESTAMP_NANOS, by the new or the old field."""
        if not self.element.get(LOGICAL):
            old = self.element.get(CONVERTED)
            return self.physical if old is None else CONVERTED_TYPES[old]
        ((number, details),) = self.element[LOGICAL].items()
        name = _LOGICAL_TYPES[number] if number < len(_LOGICAL_TYPES) else f"TYPE{number}"
        if name == "INT":
            return f"{'INT' if details[2] else 'UINT'}{ord(details[1])}"
        if name in ("TIME", "TIMESTAMP"):
            return f"{name}_{_UNITS.get(min(details[2]))}"
        return name

    @property
    def parameters(self) -> object:
        """A decimal's digits, whether a time is in UTC, a geometry's reference system."""
        if self.kind == "DECIMAL":
            return self.element.get(PRECISION), self.element.get(SCALE, 0)
        details = next(iter(self.element.get(LOGICAL, {}).values()), None)
        return None if "INT" in self.kind else details or None

    def walk(self) -> Iterator["SchemaNode"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def leaves(self) -> list["SchemaNode"]:
        return [node for node in self.walk() if node.physical != "GROUP"]

    def paths(self) -> list[tuple["SchemaNode", ...]]:
        """The way from this node to each leaf."""
        if self.physical != "GROUP":
            return [(self,)]
        return [(self, *path) for child in self.children for path in child.paths()]

    def meaning(self) -> list[object]:
        """Equal where two columns' values are of one type, however they are stored."""
        return [(leaf.kind, leaf.parameters) for leaf in self.leaves()]

    def storage(self) -> list[object]:
        """Equal where the pages of one column can be read as those of another.

        Pages hold physical values, and levels that count the optional and repeated nodes above
        them. Names, meanings and required groups leave no trace there.
        """
        return [
            (_bytes_as(path[-1]), [n.repetition for n in path if n.repetition != REQUIRED])
            for path in self.paths()
        ]

    def definition(self) -> list[object]:
        """Equal where two files have the very same column."""
        nodes = [(n.name, n.repetition, len(n.children), n.kind) for n in self.walk()]
        return [nodes, self.meaning(), self.storage()]


def _bytes_as(leaf: SchemaNode) -> tuple[str, int | None]:
    """The leaf's physical type and any fixed length, with INT96 as 12 plain bytes."""
    if leaf.physical == "INT96":
        return "FIXED", 12
    return leaf.physical, leaf.element.get(LENGTH) if leaf.physical == "FIXED" else None


def columns_of(elements: Sequence[Struct]) -> tuple[SchemaNode, ...]:
    """The footer lists the tree depth first, from a root whose children are the columns."""
    rest = iter(elements)

    def take() -> SchemaNode:
        """Consume the next element of the flat list and its descendants, as one tree."""
        element = next(rest)
        return SchemaNode(element, tuple([take() for _ in range(element.get(CHILDREN, 0))]))

    return take().children
