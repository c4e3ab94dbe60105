"""What each test of dbt, dbt-utils and dbt-expectations demands, in our rules.

A row that our rules keep must pass the test in dbt. As there, an unknown condition passes,
though a few tests of dbt-expectations fail a missing value.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

from rsrepair_sql.errors import shorten
from rsrepair_sql.rules.importing.stated import Demanded, StatedRule, TableName
from rsrepair_sql.rules.importing.translating import (
    JINJA,
    column_name,
    column_or_expression,
    key_with_nulls,
    only_where,
    refuse,
    translated_text,
)

_PACKAGES = (None, "dbt", "dbt_utils", "dbt_expectations")
BUILT_IN = ("not_null", "unique", "accepted_values", "relationships")
_CALL = re.compile(r"\s*(?:\{\{-?\s*)?(ref|source)\s*\(([^()]*)\)\s*(?:-?\}\}\s*)?")
_NAME = re.compile(r"""\s*(['"])([\w .-]+)\1\s*""")
# Finds a table by "ref" or "source", and that call's arguments.
FindTable = Callable[[str, Sequence[str]], TableName]


def parse_call(text: str) -> tuple[str, list[str]] | None:
    """
    >>> parse_call("{{ source('raw', 'people') }}"), parse_call("ref(var('x'))")
    (('source', ['raw', 'people']), None)
    """
    if not (call := _CALL.fullmatch(text)):
        return None
    names = [_NAME.fullmatch(part) for part in call[2].split(",")]
    if not all(names) or len(names) not in ((1, 2) if call[1] == "ref" else (2,)):
        return None
    return call[1], [name[2] for name in names if name]


def jinja_of_table(function: str, names: Sequence[str]) -> str:
    """The call as `TableName.jinja` has it: a ref() without the name of its package."""
    return jinja_for(function, names if function == "source" else names[-1:])


def jinja_for(function: str, names: Sequence[str]) -> str:
    """Write a Jinja call such as {{ ref('orders') }}."""
    return f"{{{{ {function}({', '.join(map(repr, names))}) }}}}"


@dataclass(frozen=True, kw_only=True)
class DbtTest:
    # As dbt prints it, such as not_null_people_id.
    name: str
    package: str | None
    kind: str
    arguments: Mapping[str, Any]
    config: Mapping[str, Any]
    dialect: str
    find_table: FindTable

    def stated(self) -> StatedRule:
        """Wrap this dbt test as a stated rule, to be translated when needed."""
        return StatedRule(self.name, partial(_translate, self), _leniency(self.config))


def _leniency(config: Mapping[str, Any]) -> str:
    """Say why a dbt test tolerates failures, or give "" if it does not."""
    if str(config.get("severity") or "").lower() == "warn":
        return "It only warns."
    limit = str(config.get("error_if") or "!=0")
    if limit.replace(" ", "") not in ("!=0", "<>0", ">0", ">=1"):
        return f"It allows some failures (error_if: {shorten(limit, 30)})."
    return ""


class _Arguments:
    """A test's arguments, as DuckDB's SQL. It notes which were read."""

    def __init__(self, test: DbtTest) -> None:
        self.test, self.read = test, {"model"}

    def get(self, name: str, default: Any = None) -> Any:
        """Get a test's argument or a default, and mark the argument as read."""
        self.read.add(name)
        value = self.test.arguments.get(name)
        return default if value is None else value

    def needed(self, name: str) -> Any:
        """Get a test's argument, refusing the test if it is absent."""
        value = self.get(name)
        return refuse(f"It lacks the argument {name}.") if value is None else value

    def items(self, name: str) -> list[Any]:
        """Get an argument that must be a list with something in it."""
        value = self.needed(name)
        return value if value and isinstance(value, list) else refuse(f"Its {name} is no list.")

    def sql(self, text: Any) -> str:
        """Translate SQL from the test's dialect to DuckDB's."""
        return translated_text(str(text), self.test.dialect)

    def column(self, name: str = "column_name") -> str:
        """Get a required argument as the rule text of a column or expression."""
        return column_or_expression(str(self.needed(name)), self.test.dialect)

    def columns(self, name: str) -> list[str]:
        """Get a list argument as the rule texts of columns or expressions."""
        names = map(str, self.items(name))
        if self.get("quote_columns"):
            return list(map(column_name, names))
        return [column_or_expression(one, self.test.dialect) for one in names]

    def text(self, value: Any) -> str:
        """dbt puts quotes around a value as it stands, so its escapes are the warehouse's."""
        plain = str(value)
        if self.get("is_raw") or not re.search(r"['\\]", plain):
            return "'" + plain.replace("'", "''") + "'"
        return self.sql(f"'{plain}'")

    def values(self, name: str, quote: str) -> str:
        """Write a list argument as SQL values with commas, quoted as the test asks."""
        values = self.items(name)
        # In quotes, True would not match the true of a CSV file.
        is_quoted = self.get(quote, True) and not all(isinstance(one, bool) for one in values)
        return ", ".join(map(self.text if is_quoted else self.sql, values))

    def within(self, value: str, *, is_strict: bool) -> str:
        """Write the SQL condition that a value lies within the test's min_value and max_value."""
        sign = "" if is_strict else "="
        bounds = [(f">{sign}", self.get("min_value")), (f"<{sign}", self.get("max_value"))]
        parts = [f"{value} {op} {self.sql(bound)}" for op, bound in bounds if bound is not None]
        return " AND ".join(parts) or refuse("It has neither min_value nor max_value.")

    def condition(self, name: str) -> str | None:
        """Translate an optional condition argument; None if it is absent or just 1=1."""
        text = self.get(name)
        return None if text is None or str(text).replace(" ", "") == "1=1" else self.sql(text)

    def rows_judged(self, columns: Sequence[str]) -> str:
        """The rows that ignore_row_if leaves."""
        joiners = {"all_values_are_missing": " OR ", "any_value_is_missing": " AND "}
        joiner = joiners.get(str(self.get("ignore_row_if", "all_values_are_missing")))
        return (joiner or refuse("Its ignore_row_if is unknown.")).join(
            f"{column} IS NOT NULL" for column in columns
        )


def _matches(a: _Arguments, pattern: Any, kind: str) -> str:
    """Write the SQL condition that the tested column matches a LIKE or regex pattern."""
    if kind == "like_pattern":
        return f"{a.column()} LIKE {a.text(pattern)}"
    flags = f", {a.text(a.get('flags'))}" if a.get("flags") else ""
    found = f"regexp_matches({a.column()}, {a.text(pattern)}{flags})"
    # Only on PostgreSQL does the package take a missing value for no match.
    return f"coalesce({found}, FALSE)" if a.test.dialect == "postgres" else found


def _match_one(kind: str, prefix: str, a: _Arguments) -> str:
    """Write the condition for a test with a single pattern, after a prefix such as NOT."""
    return prefix + _matches(a, a.needed(kind), kind)


def _match_list(kind: str, prefix: str, a: _Arguments) -> str:
    """Write the condition for a test with a list of patterns, of which any or all must hold."""
    joiner = " AND " if a.get("match_on", "any") == "all" else " OR "
    return joiner.join(prefix + _matches(a, one, kind) for one in a.items(f"{kind}_list"))


def _expression(a: _Arguments) -> str:
    """Translate a test's expression argument, preceded by its column if it has one."""
    return a.sql(f"{a.get('column_name', '')} {a.needed('expression')}")


def _pairs(a: _Arguments) -> str:
    """Write the condition that two columns hold one of the test's allowed pairs of values."""
    pairs = a.items("value_pairs_set")
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        refuse("Its value_pairs_set is no list of pairs.")
    one, other = a.column("column_A"), a.column("column_B")
    return " OR ".join(f"({one} = {a.sql(x)} AND {other} = {a.sql(y)})" for x, y in pairs)


def _distinct_within_row(a: _Arguments) -> str:
    """Write the condition that a judged row's listed columns are all present and different."""
    columns = a.columns("column_list")
    # The package counts distinct values, so a row with a missing one has too few.
    parts = [f"{column} IS NOT NULL" for column in columns]
    parts += [f"{x} <> {y}" for x, y in combinations(columns, 2)]
    return f"NOT ({a.rows_judged(columns)}) OR ({' AND '.join(parts)})"


# The tests that are a condition on each row.
_CONDITIONS: dict[str, Callable[[_Arguments], str]] = {
    "accepted_values": lambda a: f"{a.column()} IN ({a.values('values', 'quote')})",
    "not_accepted_values": lambda a: f"{a.column()} NOT IN ({a.values('values', 'quote')})",
    "accepted_range": lambda a: a.within(a.column(), is_strict=not a.get("inclusive", True)),
    "expression_is_true": _expression,
    "not_empty_string": lambda a: (
        f"trim({a.column()}) <> ''" if a.get("trim_whitespace", True) else f"{a.column()} <> ''"
    ),
    "expect_column_values_to_be_null": lambda a: f"{a.column()} IS NULL",
    "expect_column_values_to_be_in_set": lambda a: (
        f"{a.column()} IS NOT NULL AND {a.column()} IN ({a.values('value_set', 'quote_values')})"
    ),
    "expect_column_values_to_not_be_in_set": lambda a: (
        f"{a.column()} NOT IN ({a.values('value_set', 'quote_values')})"
    ),
    "expect_column_values_to_be_between": lambda a: a.within(
        a.column(), is_strict=a.get("strictly")
    ),
    "expect_column_value_lengths_to_be_between": lambda a: a.within(
        f"length({a.column()})", is_strict=a.get("strictly")
    ),
    "expect_column_value_lengths_to_equal": lambda a: (
        f"length({a.column()}) = {a.sql(a.needed('value'))}"
    ),
    "expect_column_pair_values_A_to_be_greater_than_B": lambda a: (
        f"{a.column('column_A')} {'>=' if a.get('or_equal') else '>'} {a.column('column_B')}"
    ),
    "expect_column_pair_values_to_be_equal": lambda a: (
        f"{a.column('column_A')} = {a.column('column_B')}"
    ),
    "expect_column_pair_values_to_be_in_set": _pairs,
    "expect_select_column_values_to_be_unique_within_record": _distinct_within_row,
} | {
    f"expect_column_values_to_{word}match_{kind}{ending}": partial(build, kind, prefix)
    for word, prefix in (("", ""), ("not_", "NOT "))
    for kind in ("regex", "like_pattern")
    for ending, build in (("", _match_one), ("_list", _match_list))
}
_NOT_NULL = ("not_null", "not_null_where", "expect_column_values_to_not_be_null")
_UNIQUE = ("unique", "unique_where", "expect_column_values_to_be_unique")


def _translate(test: DbtTest) -> list[Demanded]:
    """Turn a dbt test into the rule that it demands, refusing unsupported arguments."""
    _refuse_by_config(test)
    arguments = _Arguments(test)
    where = test.config.get("where")
    own = arguments.condition("from_condition" if "relationships" in test.kind else "row_condition")
    demanded = _demanded(test.kind, arguments, _all([where and arguments.sql(where), own]))
    for name in (n for n, v in test.arguments.items() if n not in arguments.read and v is not None):
        refuse(f"Its argument {shorten(str(name), 40)} is not supported.")
    return [demanded]


def _refuse_by_config(test: DbtTest) -> None:
    """Refuse a test that is disabled, of an unknown package, or has Jinja or its own fail_calc."""
    config = test.config
    if config.get("enabled") is False:
        refuse("It is disabled.")
    if test.package not in _PACKAGES:
        refuse(f"The tests of {shorten(str(test.package), 40)} are not known.")
    given = [v for name, v in test.arguments.items() if name not in ("model", "to")]
    given += [config.get(name) for name in ("where", "severity", "error_if", "enabled")]
    if any(JINJA.search(text) for text in _texts(given)):
        refuse("It has Jinja, which is not evaluated.")
    if str(config.get("fail_calc") or "count(*)").lower() != "count(*)":
        refuse("It counts its failures by a fail_calc.")


def _texts(value: Any) -> Iterable[str]:
    """Give the strings in a value, looking into nested lists."""
    if isinstance(value, list):
        return (text for item in value for text in _texts(item))
    return [value] if isinstance(value, str) else []


def _all(conditions: Sequence[str | None]) -> str | None:
    """Join the non-empty conditions with AND; None if there are none."""
    given = [one for one in conditions if one]
    return " AND ".join(f"({one})" for one in given) if len(given) > 1 else next(iter(given), None)


def _demanded(kind: str, a: _Arguments, where: str | None) -> Demanded:
    """The test as a rule on the rows for which `where` is true."""
    if kind in _NOT_NULL and not where:
        return Demanded("not_null", (a.column(),))
    if kind in _NOT_NULL or kind in _CONDITIONS:
        holds = f"{a.column()} IS NOT NULL" if kind in _NOT_NULL else _CONDITIONS[kind](a)
        return Demanded("require", (f"({where}) IS NOT TRUE OR ({holds})" if where else holds,))
    if kind in _UNIQUE:
        return Demanded("unique", only_where(where, [a.column()]))
    if kind == "unique_combination_of_columns":
        key = key_with_nulls(a.columns("combination_of_columns"))
        return Demanded("unique", only_where(where, key))
    if kind == "expect_compound_columns_to_be_unique":
        columns = a.columns("column_list")
        judged = a.rows_judged(columns)
        if a.get("ignore_row_if") == "any_value_is_missing":
            return Demanded("unique", only_where(where, columns))
        return Demanded("unique", only_where(_all([where, judged]), key_with_nulls(columns)))
    if kind in ("relationships", "relationships_where"):
        call = parse_call(str(a.needed("to"))) or refuse("Its `to` is no plain ref() or source().")
        own, theirs = (
            _within(where, a.column()),
            _within(a.condition("to_condition"), a.column("field")),
        )
        return Demanded("references", (own,), a.test.find_table(*call), (theirs,))
    return refuse(f"{shorten(kind)} is no test of one row or of a key that is known here.")


def _within(condition: str | None, column: str) -> str:
    """The column, but missing outside the condition."""
    return f"CASE WHEN ({condition}) THEN {column} END" if condition else column
