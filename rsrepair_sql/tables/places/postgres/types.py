"""PostgreSQL's types, and how the values of each get into DuckDB unchanged.

Only plain types travel as they are: the driver turns `infinity` into a date, for one. The others
travel as text, and get a type in DuckDB if every cell fits it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from rsrepair_sql.engines.duck import DuckEngine
from rsrepair_sql.tables.places.postgres.server import Server

_PLAIN = ("boolean", "smallint", "integer", "bigint", "real", "double precision", "bytea")
_TEXT = ("text", "character varying", "bpchar", "name")
_CAST_TO = {
    "date": "DATE",
    "time without time zone": "TIME",
    "timestamp without time zone": "TIMESTAMP",
    "timestamp with time zone": "TIMESTAMPTZ",
    "uuid": "UUID",
}
_MOST_DIGITS, _FAST_DIGITS = 38, 18

_BASE_TYPES = """
WITH RECURSIVE chain(place, type, collated) AS (
    SELECT * FROM unnest(ARRAY[{places}], {types}, {collations})
    UNION ALL
    SELECT place, typbasetype, collated FROM chain JOIN pg_type ON oid = type WHERE typtype = 'd'
)
SELECT format_type(type, -1), coalesce((SELECT collisdeterministic FROM pg_collation
        WHERE oid::regcollation::text = collated), true),
    ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = type ORDER BY enumsortorder)
FROM chain JOIN pg_type ON oid = type WHERE typtype <> 'd' ORDER BY place
"""


@dataclass(frozen=True)
class ColumnType:
    # Under any domain, and without a length or a scale.
    name: str
    # Whether its collation takes two texts as equal only if they are the same.
    is_deterministic: bool
    # The values of an enum, in order.
    labels: Sequence[str]

    @property
    def is_text(self) -> bool:
        return self.name in _TEXT

    def pulled(self, cell: str) -> str:
        """The server's SQL to fetch a cell: in its own type if that is plain, else as text."""
        if self.name == "inet":  # a cast would add /32
            return f"abbrev({cell}::inet)"
        return f"{cell}::{self.name if self.name in _PLAIN else 'text'}"

    @property
    def has_one_spelling(self) -> bool:
        """Whether two values are equal just if they are pulled alike."""
        if self.is_text:
            return self.is_deterministic
        return self.name in _PLAIN or self.name in _CAST_TO or bool(self.labels)


def column_types(server: Server, source: str, count: int) -> list[ColumnType]:
    """`source` has the alias t and the columns c0, c1, ... It is not run."""
    cells = [f"c{index}" for index in range(count)]
    one_row = f"FROM (SELECT) AS one LEFT JOIN (SELECT * FROM {source} LIMIT 0) AS t ON true"
    types = ", ".join(f"pg_typeof({cell})::oid" for cell in cells)
    collations = ", ".join(f"pg_collation_for({cell}::text)" for cell in cells)
    query = _BASE_TYPES.format(
        places=", ".join(map(str, range(count))),
        types=f"(SELECT ARRAY[{types}] {one_row})",
        collations=f"(SELECT ARRAY[{collations}] {one_row})",
    )
    return [ColumnType(*row) for row in server.fetch(query)]


def duck_types(engine: DuckEngine, pulled: str, types: dict[int, ColumnType]) -> dict[int, str]:
    """For the columns that came as text: DuckDB's type, where every cell fits it."""
    choices = {}
    for index, kind in types.items():
        cell = f"c{index}"
        if kind.name in _CAST_TO:
            choices[index] = _type_if_all_fit(cell, _CAST_TO[kind.name])
        elif kind.name == "numeric":
            choices[index] = _decimal_type(cell)
    if not choices:
        return {}
    (found,) = engine.run(f"SELECT {', '.join(choices.values())} FROM {pulled}")
    return {index: kind for index, kind in zip(choices, found, strict=True) if kind}


def _type_if_all_fit(cell: str, kind: str) -> str:
    """An aggregate for the type's name. DuckDB's cast would pass over a BC."""
    misfit = f"{cell} IS NOT NULL AND (TRY_CAST({cell} AS {kind}) IS NULL OR {cell} LIKE '%BC')"
    return f"if(bool_or({misfit}), NULL, '{kind}')"


def _decimal_type(cell: str) -> str:
    """An aggregate for the DECIMAL that holds all these texts. NaN and Infinity fit none."""
    point = f"coalesce(nullif(strpos({cell}, '.'), 0), strlen({cell}) + 1)"
    scale = f"greatest(max(strlen({cell}) - {point}), 0)"
    digits = f"coalesce(max({point} - 1 - starts_with({cell}, '-')::INT), 0) + {scale}"
    width = f"if({digits} <= {_FAST_DIGITS}, {_FAST_DIGITS}, {_MOST_DIGITS})"
    fits = f"bool_or(contains({cell}, 'N') OR contains({cell}, 'I')) IS NOT true"
    name = f"concat('DECIMAL(', {width}, ',', {scale}, ')')"
    return f"if({fits} AND {digits} <= {_MOST_DIGITS}, {name}, NULL)"
