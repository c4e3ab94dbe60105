"""The order of --prefer in SQL."""

from sqlglot import exp

from rsrepair_sql.engines.templates import Relation, call, select, try_cast
from rsrepair_sql.errors import RepairError, shorten
from rsrepair_sql.rules.columns import Term, foreign_type_message
from rsrepair_sql.rules.meanings.meaning import Meaning
from rsrepair_sql.rules.meanings.spellings import matches, part_of
from rsrepair_sql.rules.row_rules import UniqueKey
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.cell_reader import read_meaning
from rsrepair_sql.steps.job import Job


def preferred_order(job: Job) -> list[exp.Expr]:
    """The items of an ORDER BY that puts the preferred rows first, and missing values last."""
    return [
        exp.Ordered(this=value, desc=is_descending, nulls_first=False)
        for term, is_descending in job.rules.row_rules.prefer
        for value in _sort_values(job, term)
    ]


def is_outranked(key: UniqueKey, order: list[exp.Expr]) -> exp.Expr:
    """Whether another of the query's rows has the same key, and comes earlier in the order."""
    ordering = exp.Order(expressions=[item.copy() for item in order])
    rank = exp.Window(this=call("rank"), partition_by=key.values, order=ordering)
    return exp.and_(key.applies, rank > 1)


def _sort_values(job: Job, term: Term) -> list[exp.Expr]:
    """What to sort by for one term of --prefer, so that categories and texts go by their
    meaning."""
    value = term.sql.unnest().copy()
    if term.column is not None and (order := job.rules.columns[term.column].categories()):
        places = [exp.If(this=exp.convert(one), true=exp.convert(n)) for n, one in enumerate(order)]
        return [exp.Case(this=value, ifs=places)]
    if term.column is not None and job.rules.columns[term.column].foreign_type == "money":
        # In every locale, a server prints all amounts with equally many decimals.
        digits = exp.RegexpReplace(
            this=value,
            expression=exp.convert(r"\D"),
            replacement=exp.convert(""),
            modifiers=exp.convert("g"),
        )
        return [
            exp.cast(digits, "HUGEINT") * exp.Case().when(matches(value, "[-(]"), "-1").else_("1")
        ]
    if term.column is not None and (column := job.rules.columns[term.column]).foreign_type:
        raise RepairError(f"In {Setting('--prefer')}, {foreign_type_message(column)}")
    types = job.engine.fetch(select(job.table.rows, call("typeof", value)).limit(1))
    kind = types[0][0].upper() if types else ""
    if kind in ("DOUBLE", "FLOAT"):
        # NaN would sort above every number.
        return [exp.Case().when(call("isnan", value).not_(), value)]
    if kind not in ("VARCHAR", "STRING") or isinstance(value, exp.Cast):
        return [value]
    return _by_meaning(job, term, value)


def _by_meaning(job: Job, term: Term, text: exp.Expr) -> list[exp.Expr]:
    """A column with no meaning may have one in the rows that pass the conditions."""
    passing = select(job.table.rows, exp.Star()).where(job.rules.row_rules.passes)
    read = None if term.column is None else job.rules.columns[term.column].operand().meaning
    meaning = read() if read else Meaning()
    if meaning.spelling is None and (job.rules.row_rules.conditions or not read):
        by_points = job.table.origin.may_group_by_points
        meaning = read_meaning(job.engine, passing, text, may_group_by_points=by_points)
    if meaning.spelling is None:
        if meaning.example is not None:
            refusal = meaning.refusal(term.label, term.sql_text, None)
            raise RepairError(f"In {Setting('--prefer')}, {refusal}")
        _warn_of_uneven_numbers(job, select(passing, exp.alias_(text, "cell")).distinct(), term)
        return [text]
    job.readings[term.label] = meaning.description
    if meaning.decimals > 1:
        _warn_of_versions(job, passing, text, term)
    typed = meaning.value(text)
    typed = try_cast(typed.this, typed.args["to"])  # other rows may have anything
    if meaning.has_time:  # a timestamp has only six decimals
        return [typed, try_cast(part_of(text, r":\d\d(\.\d+)", 1), "DOUBLE")]
    return [typed]


def _warn_of_versions(job: Job, rows: Relation, text: exp.Expr, term: Term) -> None:
    """Amounts have equally many decimals, or no zero at their end. 1.9 and 1.10 have neither."""
    cells = [
        exp.Min(this=exp.Case().when(matches(text, pattern), text.copy()))
        for pattern in (r"^\d+\.[1-9]$", r"^\d+\.[1-9]0$")
    ]
    short, long = job.engine.fetch(select(rows, *cells))[0]
    if short and long:
        job.warnings.append(
            f"{Setting('--prefer')} reads {term.label} as numbers, such as {short} and {long}, so"
            f" 1.10 is less than 1.9. If they are versions, write string_split({term.sql_text},"
            " '.')::INT[]."
        )


def _warn_of_uneven_numbers(job: Job, values: Relation, term: Term) -> None:
    """Texts that differ only in the number of their digits, as $9 and $10 do."""
    cell = exp.column("cell")

    def with_digits_as(pattern: str) -> exp.Expr:
        """Build SQL that replaces a match of the pattern in the cell with a 0."""
        replacing = exp.RegexpReplace(this=cell.copy(), expression=exp.convert(pattern))
        replacing.set("replacement", exp.convert("0"))
        return replacing

    forms = select(
        values,
        exp.alias_(with_digits_as("[0-9]+"), "shape"),
        exp.alias_(with_digits_as("[0-9]"), "form"),
        exp.alias_(exp.Min(this=cell), "example"),
    ).group_by("shape", "form")
    pairs = select(forms, exp.Min(this=exp.column("example")), exp.Max(this=exp.column("example")))
    pairs = pairs.group_by("shape").having("count(*) > 1").order_by("shape").limit(1)
    for first, last in job.engine.fetch(pairs):
        job.warnings.append(
            f"{Setting('--prefer')} sorts {term.label} as text, character by character, so"
            f" {shorten(first, 40)!r} comes before {shorten(last, 40)!r}. To sort by a number in"
            f" it, write regexp_extract({term.sql_text}, '[0-9.]+'). If text is meant, write"
            f" {term.sql_text}::TEXT."
        )
