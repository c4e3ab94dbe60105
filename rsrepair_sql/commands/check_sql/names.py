"""Names of tables and columns, quoted as the user quoted them.

A warehouse folds the case of a bare name and keeps that of a quoted one, so on PostgreSQL
`ZipCode` and `"ZipCode"` are two columns.
"""

import sqlglot
from sqlglot import exp
from sqlglot.dialects.dialect import Dialect, NormalizationStrategy
from sqlglot.dialects.duckdb import DuckDB

from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.rules.expressions import looks_like_name, parse_expression
from rsrepair_sql.rules.importing.dbt_tests import jinja_for, parse_call
from rsrepair_sql.rules.importing.translating import JINJA
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.rules.syntax import split, unquote

# It stands around our Jinja while a query is built. No rule can have it.
_MARK = "\0"
# Reserved on SQLite, SQL Server, Oracle or Snowflake, though in neither of sqlglot's lists below.
_ALSO_RESERVED = """
    access account add audit autoincrement connection current deferrable file identity increment
    issue key level mode nothing number option organization plan public raise rule size start
    transaction trigger user
"""
_RESERVED = frozenset(
    word.lower()
    for words in (
        sqlglot.Tokenizer.KEYWORDS,
        DuckDB.Generator.RESERVED_KEYWORDS,
        _ALSO_RESERVED.split(),
    )
    for word in words
)
# Keywords that are common as names, and that need quotes only in the dialects after them.
_TYPE_NAMES = frozenset({"date", "datetime", "number", "text", "time", "timestamp", "uuid"})
_RESERVING_TYPE_NAMES = ("dremio", "drill", "druid", "exasol", "hive", "oracle", "teradata")


def written(name: exp.Identifier, dialect: str) -> exp.Identifier:
    """The name with the quotes that it was given, or that it cannot do without."""
    word = name.name.lower()
    if name.quoted or exp.to_identifier(name.name).quoted:
        return exp.to_identifier(name.name, quoted=True)
    if word not in _RESERVED or (word in _TYPE_NAMES and dialect not in _RESERVING_TYPE_NAMES):
        return name.copy()
    # Quotes stop the folding, so a reserved word is folded here to stay the same name.
    folded = {
        NormalizationStrategy.LOWERCASE: word,
        NormalizationStrategy.UPPERCASE: word.upper(),
    }.get(Dialect.get_or_raise(dialect).normalization_strategy, name.name)
    return exp.to_identifier(folded, quoted=True)


def as_given(text: str) -> exp.Identifier:
    """Make an identifier that is quoted only if the user quoted it."""
    inside = unquote(text, '"')
    return exp.Identifier(this=text if inside is None else inside, quoted=inside is not None)


def table_parts(name: str) -> list[exp.Identifier]:
    """Split a dotted table name into identifiers, keeping the user's quoting."""
    return [as_given(part) for part in split(name, r"\.")]


def table_given(name: str, dialect: str) -> exp.Table:
    """A table by its name, or by dbt's ref() or source(), which `for_dbt` then completes."""
    if call := parse_call(name):
        return exp.Table(this=exp.Var(this=f"{_MARK}{jinja_for(*call)}{_MARK}"))
    return table_named(table_parts(name), dialect)


def for_dbt(query: str) -> str:
    """If the query has a ref() or a source(), keep dbt from taking any other text for Jinja."""
    if _MARK not in query:
        return query
    parts = query.split(_MARK)
    parts[::2] = [JINJA.sub(lambda found: f"{{{{ '{found[0]}' }}}}", one) for one in parts[::2]]
    return "".join(parts)


def table_named(parts: list[exp.Identifier], dialect: str) -> exp.Table:
    """Build a table reference in the dialect from one to three name parts, or refuse them."""
    names = [part.name for part in parts]
    if not 0 < len(names) <= 3 or "" in names:
        raise RepairError(
            f"{'.'.join(names)!r} is no file or table name. Write it as schema.table."
        )
    places = zip(("this", "db", "catalog"), reversed(parts), strict=False)
    return exp.Table(**{place: written(part, dialect) for place, part in places})


def mentioned_columns(rules: Rules, mistakes: Mistakes) -> list[exp.Identifier]:
    """Each name that the rules use, once, and quoted if it is quoted anywhere."""
    terms = [*rules.term_texts(), *filter(None, [rules.weight, rules.id]), *rules.normalize]
    terms += [term for term, _ in rules.prefer]
    terms += [column for group in (*rules.exempt, *rules.missing) for column in group.columns]
    plain = [text for text in terms if _is_name(text)]
    expressions = [text for text in terms if text not in plain]
    expressions += [*(rule.where for rule in rules.dependencies if rule.where), *rules.protect]
    expressions += [*rules.require, *rules.eligible]
    names = list(map(as_given, plain))
    for tree in mistakes.each(parse_expression, expressions):
        firsts = [column.parts[0] for column in tree.find_all(exp.Column)]
        names += [part for part in firsts if isinstance(part, exp.Identifier)]
    quoted = {name.name for name in names if name.quoted}
    return [
        exp.Identifier(this=text, quoted=text in quoted)
        for text in dict.fromkeys(name.name for name in names)
    ]


def _is_name(text: str) -> bool:
    """With no table to ask, `days in bed` is a name and `bed IS NULL` an expression."""
    if unquote(text, '"') or not looks_like_name(text):
        return bool(unquote(text, '"'))
    try:
        tree = parse_expression(text)
    except RepairError:
        return True
    only_sql = (exp.Case, exp.Is, exp.NullSafeEQ, exp.NullSafeNEQ, exp.Between, exp.Literal)
    is_sql = " " in text and (tree.find(*only_sql) or {"AND", "OR", "NOT"} & set(text.split()))
    return not (is_sql and tree.find(exp.Column))
