"""The table of units: a row for each, with its commonest value of every term that shares need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sqlglot import exp

from rsrepair_sql.arrays import Ints
from rsrepair_sql.engines.templates import (
    Relation,
    call,
    columns,
    fill,
    is_missing,
    is_same,
    left_join,
    named,
    select,
    union_all,
)
from rsrepair_sql.errors import plural
from rsrepair_sql.rules.binding import BoundRules
from rsrepair_sql.rules.columns import Term
from rsrepair_sql.rules.row_rules import Condition, Link, RowRules
from rsrepair_sql.steps.detecting.kinds.labelling import OptionLabel
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.eligibility import first_unmet, only_eligible
from rsrepair_sql.steps.spellings import normalized_column, usual_spellings
from rsrepair_sql.tables.table import Origin, Table

# The names of two labels: a class of rows has its unit, and a class of units the unit if it is
# open.
UNIT, OPEN_UNIT = "unit_id", "open_unit"


def by_rows(job: Job) -> Job:
    """The job without all that is about units. Its conditions are blamed in the order written."""
    rules, given = job.rules, job.rules.given
    conditions = sorted(rules.row_rules.conditions, key=lambda c: (isinstance(c, Link), c.position))
    rules = replace(
        rules.with_conditions(conditions),
        given=replace(given.without_shares(), flag=given.flag),
        share_terms=(),
        preserve_terms=(),
        exempt_terms=(),
        weight=None,
        by=(),
    )
    workspace = replace(job.workspace, options=replace(job.options, drift=False))
    return replace(job, workspace=workspace, rules=rules, target=None)


def unit_term(job: Job) -> Term:
    """The column or expression given to --unit, which must be set."""
    assert job.rules.unit is not None
    return job.rules.terms[job.rules.unit]


def commonest_values(
    rows: Relation, values: Mapping[str, exp.Expr], totals: Mapping[str, exp.Expr]
) -> exp.Select:
    """A row for each `unit` of these rows, each of which stands for `n`.

    It has each of `values` at its commonest, after that name and `_kinds` how many it has, and the
    aggregates in `totals`.
    """
    unit = exp.column("unit")
    known = select(rows, unit, *named(totals)).where(is_missing(unit).not_()).group_by(unit)
    query = select(known, *columns(["unit", *totals], "r"))
    for number, (name, value) in enumerate(values.items()):
        alias, own = f"m{number}", fill("commonest_in_unit", source=rows, value=value)
        left_join(query, own, alias, is_same(exp.column("unit", "r"), exp.column("unit", alias)))
        items = {name: exp.column("commonest", alias), f"{name}_kinds": exp.column("kinds", alias)}
        query.select(*named(items), copy=False)
    return query


@dataclass
class _UnitsOrigin(Origin):
    all_text: bool
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)

    def value_labels(self, column: int) -> Mapping[str, str]:
        return self.labels.get(column, {})


@dataclass(frozen=True, kw_only=True)
class Units:
    """In `stored`, c0 is the unit and c1, c2, ... are its values of `terms`. Eligible ones come
    first, so that their `row_id` runs from 0 to `count`."""

    source: Job
    terms: Sequence[Term]
    stored: exp.Table
    count: int
    # With those that have no eligible row.
    all_count: int

    @classmethod
    def of(cls, job: Job, patterns: Relation | None = None) -> "Units":
        """`patterns` count the eligible rows. They spare a scan if they have every term."""
        rules, engine = job.rules, job.engine
        terms = [term for grouping in rules.shown_groupings for term in grouping]
        terms = list(
            dict.fromkeys([*terms, *(rules.terms[t] for t in [rules.weight] if t is not None)])
        )
        protected = exp.false() if rules.protect is None else rules.terms[rules.protect].sql
        wanted = {"unit": unit_term(job).sql, "protected": protected}
        wanted |= {f"v{n}": term.sql for n, term in enumerate(terms)}
        names = {term.sql: exp.column(f"t{n}") for n, term in enumerate(rules.terms)}
        known = names | {exp.false(): exp.false()}
        if patterns is not None and all(value in known for value in wanted.values()):
            items = {name: known[value] for name, value in wanted.items()}
            counted: Relation = select(patterns, *named(items), exp.column("n"))
        else:
            counted = _counted(job, job.table.rows, wanted)
        every = _commonest(job, counted, terms, unmet=exp.convert(-1))
        if rules.eligible:
            number = first_unmet(rules.eligible)
            outside = select(job.whole_table.rows, exp.Star()).where(number >= 0)
            others = _counted(job, outside, wanted | {"unmet": number})
            both = union_all([every, _commonest(job, others, terms, unmet=exp.column("unmet"))])
            ranked = select(both, exp.Star()).select(
                "row_number() OVER (PARTITION BY c0 ORDER BY unmet) AS place"
            )
            every = select(ranked, exp.Star()).where("place = 1")
        numbered = select(every, exp.Star()).select(
            "row_number() OVER (ORDER BY unmet, c0) - 1 AS row_id"
        )
        stored = engine.store("units", select(numbered, exp.Star()).select("row_id AS option_id"))
        mixed = [
            f"count(CASE WHEN v{n}_kinds > 1 AND unmet < 0 THEN 1 END)" for n in range(len(terms))
        ]
        totals = select(stored).select("count(CASE WHEN unmet < 0 THEN 1 END)", "count(*)", *mixed)
        ((count, all_count, *differing),) = engine.fetch(totals)
        for term, units in zip(terms, differing, strict=True):
            if units:
                job.warnings.append(
                    f"{term.label} has several values in {plural(units, 'unit')} of"
                    f" {unit_term(job).label}. Each counts with its commonest."
                )
        return cls(source=job, terms=terms, stored=stored, count=count, all_count=all_count)

    @property
    def label(self) -> OptionLabel:
        """What gives each pattern of the source its unit's number."""
        own = exp.column(f"t{self.source.rules.unit}", "p")
        return OptionLabel(UNIT, self.stored, "un", is_same(own, exp.column("c0", "un")))

    def eligible_job(
        self, causes: Sequence[Condition] = (), facts: Mapping[str, Ints] | None = None
    ) -> Job:
        """The job of the shares on this table.

        `facts` list some units by their `unit_id`, with the `lost_for` and `open_unit` of each. A
        unit fails the one of `causes` whose number is its `lost_for`.
        """
        source, size = self.source, len(self.terms)
        rows = select(self.stored, *columns([f"c{n}" for n in range(size + 1)], "r"))
        further = ["lost_for", OPEN_UNIT]
        values: list[exp.Expr] = [exp.convert(-1), exp.convert(-1)]
        if facts and len(facts[UNIT]):
            own = exp.column(UNIT, "f").eq(exp.column("row_id", "r"))
            left_join(rows, source.engine.upload("facts", facts), "f", own)
            values = [call("coalesce", exp.column(name, "f"), -1) for name in further]
        cells = [*values, exp.column("protected"), exp.column("unmet")]
        rows.select(
            *named({f"c{size + 1 + n}": cell for n, cell in enumerate(cells)}),
            "r.row_id",
            copy=False,
        )
        table = self._table(rows, [*further, "protected", "unmet"])
        job = replace(source, table=table, rules=self._rules(table, causes), noun="unit")
        return only_eligible(replace(job, unfiltered=None, unjoined=None, foreign_keys=()))

    def _table(self, rows: Relation, further: list[str]) -> Table:
        """Wrap the rows of units as a table with the source's column types and value labels."""
        given, terms = self.source.table, [unit_term(self.source), *self.terms]
        places = {n: term.column for n, term in enumerate(terms) if term.column is not None}
        labels = {n: self.source.value_labels(column) for n, column in places.items()}
        return Table(
            rows,
            names=[*(term.label for term in terms), *further],
            types=[
                given.types[places[n]] if n in places else ""
                for n in range(len(terms) + len(further))
            ],
            row_count=self.all_count,
            origin=_UnitsOrigin(all_text=given.origin.all_text, labels=labels),
            untyped=frozenset(n for n, column in places.items() if column in given.untyped),
        )

    def _rules(self, table: Table, causes: Sequence[Condition]) -> BoundRules:
        """The source's shares. Their terms keep their numbers, and all others become constants."""
        rules, own_columns, cells = self.source.rules, table.columns(), table.cells()
        own = {}
        for place, term in enumerate(self.terms, start=1):
            if normalized := normalized_column(self.source, term):
                own_columns[place] = replace(
                    own_columns[place], is_normalized=True, normalizer=normalized.normalizer
                )
            own[term] = Term(
                own_columns[place].compared, term.label, None if term.column is None else place
            )
        lost_for, open_unit, protected, unmet = cells[-4:]
        terms = [own.get(term, Term(exp.convert(0), term.label)) for term in rules.terms]
        if rules.protect is not None:
            terms[rules.protect] = Term(protected, rules.terms[rules.protect].label)

        def by_number(conditions: Sequence[Condition], cell: exp.Expr) -> tuple[Condition, ...]:
            """Restate each condition as a test that the cell holds that condition's number."""
            return tuple(
                Condition(one.label, Term(exp.true(), ""), cell.eq(n), one.fault, one.position)
                for n, one in enumerate(conditions)
            )

        return replace(
            rules,
            given=replace(rules.given, max_removed=None, majority=None),
            columns=tuple(own_columns),
            missing={},
            terms=(*terms, Term(open_unit, "")),
            class_labels={OPEN_UNIT: len(terms)},
            columns_used=frozenset(),
            dependencies=(),
            row_rules=RowRules(by_number(causes, lost_for)),
            eligible=by_number(rules.eligible, unmet),
            by=tuple(tuple(own[term] for term in grouping) for grouping in rules.by),
            id=Term(cells[0], unit_term(self.source).label, 0),
            unit=None,
        )


def _counted(job: Job, rows: Relation, values: Mapping[str, exp.Expr]) -> exp.Table:
    """Each combination of these values, with its `n` rows."""
    query = select(select(rows, *named(values)), *columns(values)).select("count(*) AS n")
    return job.engine.store("by_unit", query.group_by(*values))


def _commonest(job: Job, counted: Relation, terms: Sequence[Term], unmet: exp.Expr) -> exp.Select:
    """The units of these counts as c0, with their values as c1, c2, ..., each as it is usually
    spelt. `unmet` is the last --eligible that any of a unit's rows comes to fail."""
    is_protected = exp.Max(this=exp.Case().when("protected", "1").else_("0")).eq(1)
    values = {f"v{n}": exp.column(f"v{n}") for n in range(len(terms))}
    found = commonest_values(
        counted, values, {"protected": is_protected, "unmet": exp.Max(this=unmet)}
    )
    kinds = [f"{name}_kinds" for name in values]
    query = select(
        found, *named({"c0": exp.column("unit")}), *columns(["protected", "unmet", *kinds])
    )
    for n, term in enumerate(terms):
        value: exp.Expr = exp.column(f"v{n}")
        if column := normalized_column(job, term):
            left_join(
                query,
                usual_spellings(job, column),
                f"s{n}",
                exp.column("normal", f"s{n}").eq(value),
            )
            value = call("coalesce", exp.column("usual", f"s{n}"), value)
        query.select(*named({f"c{n + 1}": value}), copy=False)
    return query
