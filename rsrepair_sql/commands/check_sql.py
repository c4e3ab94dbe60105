"""`check --sql`: one query, for any SQL dialect, that returns the rows which break a rule."""

from collections.abc import Sequence
from typing import Any

import sqlglot
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from rsrepair_sql.engines.templates import aliased, all_of, any_of, as_text, fill, is_missing
from rsrepair_sql.errors import Mistakes, RepairError, suggest
from rsrepair_sql.options import Options
from rsrepair_sql.rules.binding import BoundDependency, BoundRules, Column, Terms, bind
from rsrepair_sql.rules.expressions import identifier_for, looks_like_name, parse_expression
from rsrepair_sql.rules.ruleset import Rules, gather_rules
from rsrepair_sql.rules.shares import Share
from rsrepair_sql.rules.syntax import name_parts, unquote
from rsrepair_sql.steps.opening import open_job
from rsrepair_sql.tables.duck.catalog import catalog_origin
from rsrepair_sql.tables.finding import is_path
from rsrepair_sql.tables.table import REASON_COLUMN, Table, distinct_names


def run_check_sql(source: Any, options: Options) -> str:
    dialect = options.dialect
    _check_dialect(dialect)
    if isinstance(source, str) and not is_path(source) and options.connection is None:
        mistakes = Mistakes()
        rules = gather_rules(options, mistakes)
        columns = [Column(name, _cell(name), is_text=False) for name in _mentioned(rules, mistakes)]
        relation: exp.Expr = _named(name_parts(source))
        bound, reason = bind(rules, columns, mistakes), REASON_COLUMN
        mistakes.raise_any()
    else:
        with open_job(source, options) as job:
            table, names = job.table, distinct_names(job.table.names)
            bound = bind(
                job.rules.given, table.columns([_cell(name) for name in names]), Mistakes()
            )
            relation, reason = (
                _relation(table, options.query, dialect),
                table.free_name(REASON_COLUMN),
            )
    try:
        return _query(relation, bound, reason).sql(
            dialect, pretty=True, unsupported_level=ErrorLevel.RAISE
        )
    except SqlglotError as error:
        raise RepairError(
            f"The rules cannot be written in {dialect}: {error}. Simplify the expressions."
        ) from None


def _check_dialect(dialect: str) -> None:
    known = [item.value for item in sqlglot.Dialects if item.value]
    if dialect not in known:
        raise RepairError(f"Unknown dialect {dialect!r}. {suggest(dialect, known, 'dialects')}")


def _cell(name: str) -> exp.Expr:
    return exp.Column(this=identifier_for(name), table=exp.to_identifier("r"))


def _named(parts: Sequence[str]) -> exp.Table:
    if not 0 < len(parts) <= 3 or "" in parts:
        raise RepairError(
            f"{'.'.join(parts)!r} is no file or table name. Write it as schema.table."
        )
    return exp.Table(
        **dict(zip(("this", "db", "catalog"), map(identifier_for, reversed(parts)), strict=False))
    )


def _mentioned(rules: Rules, mistakes: Mistakes) -> list[str]:
    """With no table at hand, take the rules' word for its columns."""
    terms = [*rules.term_texts(), *filter(None, [rules.weight, rules.id])]
    terms += [column for group in rules.exempt for column in group.columns]
    names = [
        unquote(text, '"') or text for text in terms if unquote(text, '"') or looks_like_name(text)
    ]
    expressions = [text for text in terms if (unquote(text, '"') or text) not in names]
    expressions += [*(rule.where for rule in rules.dependencies if rule.where), *rules.protect]
    for tree in mistakes.each(parse_expression, expressions):
        names += [column.parts[0].name for column in tree.find_all(exp.Column)]
    return list(dict.fromkeys(names))


def _relation(table: Table, query: str | None, dialect: str) -> exp.Expr:
    if query:
        try:
            return sqlglot.parse_one(query, "duckdb")
        except SqlglotError:
            raise RepairError(
                "--query cannot be translated. Save it as a view, and name that."
            ) from None
    if dialect == "duckdb" and table.origin.scan:
        return exp.to_table(table.origin.scan, dialect="duckdb")
    if parts := catalog_origin(table).parts:
        return _named(parts[2:] if parts[1] == "main" else parts[1:])
    return _named([table.name])


def _query(relation: Any, rules: BoundRules, reason_column: str) -> exp.Select:
    query = exp.select("r.*").from_(aliased(relation, "r"))
    reason, faults = exp.Case(), []
    parts = [
        _dependency(relation, rules, rule, f"d{n}") for n, rule in enumerate(rules.dependencies)
    ]
    shares = zip(rules.given.shares, rules.share_terms, strict=True)
    parts += [
        _share(relation, rules, share, terms, f"s{n}") for n, (share, terms) in enumerate(shares)
    ]
    if not parts:
        raise RepairError(
            "--preserve always holds on its own input. Add --fd or --share to get a query."
        )
    for label, joins, fault in parts:
        for join in joins:
            query.append("joins", join)
        reason = reason.when(fault, exp.convert(label))
        faults.append(fault)
    return query.select(exp.alias_(reason, reason_column)).where(any_of(faults).unnest())


def _dependency(
    relation: Any, rules: BoundRules, rule: BoundDependency, alias: str
) -> tuple[str, list[exp.Join], exp.Expr]:
    def value(term: int) -> exp.Expr:
        return rules.terms[term].sql.copy() if rules.terms[term].label else exp.convert(1)

    conditions: list[exp.Expr] = [is_missing(value(term)).not_() for term in rule.needs]
    conditions += [] if rule.where is None else [value(rule.where).args["ifs"][0].this]
    keys = fill(
        "standalone_keys",
        source=relation,
        applies=all_of(conditions),
        key=[exp.column(f"t{term}") for term in dict.fromkeys(rule.left)],
        definitions=[
            exp.alias_(value(term), f"t{term}") for term in dict.fromkeys(rule.left + rule.right)
        ],
    )
    if not conditions:
        for clause in list(keys.find_all(exp.Where)):
            clause.pop()
    equal = [
        exp.NullSafeEQ(this=value(term), expression=exp.column(f"t{term}", alias))
        for term in rule.left
    ]
    joins = [exp.Join(this=aliased(keys, alias), on=all_of(equal), side="LEFT")]
    if allowance := rules.given.max_removed:
        sides = [exp.column(f"t{term}") for term in dict.fromkeys(rule.left + rule.right)]
        totals = fill(
            "standalone_removals",
            source=relation,
            applies=exp.Case().when(all_of(conditions), "1").else_("0") if conditions else 1,
            sides=sides,
            key=sides[: len(set(rule.left))],
            definitions=[
                exp.alias_(value(t), f"t{t}") for t in dict.fromkeys(rule.left + rule.right)
            ],
        )
        joins.append(exp.Join(this=aliased(totals, f"{alias}_all"), kind="CROSS"))
        removals, total = (exp.column(name, f"{alias}_all") for name in ("removals", "total"))
        limit = allowance.amount
        conditions.append(
            removals > limit
            if isinstance(limit, int)
            else removals * limit.denominator > total * limit.numerator
        )
    return rule.label, joins, all_of([exp.column("choices", alias) > 1, *conditions])


def _share(
    relation: Any, rules: BoundRules, share: Share, terms: Terms, alias: str
) -> tuple[str, list[exp.Join], exp.Expr]:
    """A broken floor returns the rows outside its group, and a broken ceiling those inside."""
    member = all_of(
        exp.NullSafeEQ(this=as_text(rules.terms[term].sql), expression=exp.convert(value))
        for term, value in zip(terms, share.values, strict=True)
    )
    counts = fill("standalone_counts", source=relation, member=member)
    has = exp.column("members", alias) * share.fraction.denominator
    due = exp.column("total", alias) * share.fraction.numerator
    faults = {">=": exp.and_(has < due, exp.not_(member)), "<=": exp.and_(has > due, member)}
    fault = any_of(
        exp.paren(fault) for operator, fault in faults.items() if share.operator in (operator, "=")
    )
    return str(share), [exp.Join(this=aliased(counts, alias), kind="CROSS")], fault
