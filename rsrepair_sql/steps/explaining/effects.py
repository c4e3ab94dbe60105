"""Finding what a reader would notice: totals that move more than the rows do, and lost values.

Samples say where to look, and every figure then comes from the whole table.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from sqlglot import exp

from rsrepair_sql.engines.templates import (
    Relation,
    any_of,
    call,
    fill,
    named,
    select,
    try_cast,
    union_all,
)
from rsrepair_sql.report.effects import TOTAL, VANISHED, Effect, effect_concerns
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.selecting.class_rows import classified
from rsrepair_sql.steps.selecting.drawing import Selection

_SAMPLE_ROWS = 10_000
# A value is missed once it had this many rows, and this part of all.
_LEAST_ROWS, _LEAST_PART = 10, 0.001
_MOST_VALUES = 30
# A total must move by this part beyond the rows', and by twice theirs or by a quarter.
_LEAST_MOVE, _LARGE_MOVE = 0.01, 0.25
# A column of text counts as numeric if this part of its values are numbers.
_NUMERIC = 0.9


def find_effects(
    job: Job,
    columns: Sequence[int],
    *,
    after: Relation,
    lost: Relation,
    gained: Relation | None = None,
    rows: int,
    removed: int = 0,
    is_kept: exp.Expr | None = None,
) -> tuple[Effect, ...]:
    """`after` is the table less the `lost` rows and with the `gained`. The worst come first.

    `is_kept`, if given, tells from a row's `row_id` whether it is in `after`.
    """
    if not (columns := job.table.plain_columns(columns)):
        return ()
    job.progress("Looking for effects")
    stride, engine = max(rows // _SAMPLE_ROWS, 1), job.engine
    cells = [exp.column(f"c{column}") for column in columns]
    sample = job.table.rows
    if stride > 1:
        drawn = select(sample, exp.column("row_id"), *cells).where(engine.one_in(stride))
        sample = engine.store("sample", drawn)
    staying = [select(after, *cells).limit(2 * _SAMPLE_ROWS)]
    if stride > 1 and is_kept is not None:  # in a sorted table, the first rows lack many values
        staying.append(select(sample, *cells).where(is_kept))
    head = engine.store("head", union_all(staying))
    totals = _totals(job, columns, sample, stride, lost, gained, removed / rows)
    return (*totals, *_vanished(job, columns, sample, stride, head, after, rows))


def with_effects(
    job: Job,
    parts: Partition,
    selection: Selection,
    report: RepairReport,
    effects: tuple[Effect, ...],
) -> RepairReport:
    """The report with the effects, and with concerns about those that it does not yet name."""
    said = " ".join(concern.message for concern in report.concerns)
    # A condition on one column is meant to remove some of its values.
    meant = {job.table.names[column] for column in job.rules.row_rules.condition_columns}
    news = [
        effect
        for effect in effects
        if f"loses {effect.value} (" not in said
        and not (effect.kind == VANISHED and effect.column in meant)
    ]
    gone = next((one for one in news if one.kind == VANISHED and not one._is_misspelt), None)
    if gone:
        news[news.index(gone)] = replace(gone, _removed_for=_reason(job, parts, selection, gone))
    concerns = effect_concerns(news, rows=report.rows_in, removed=report.rows_removed)
    # A value that goes whole and is no misspelling may be a fact, so its rows are not called typos.
    in_doubt = sum(int(e.before) for e in effects if e.kind == VANISHED and not e._is_misspelt)
    mendable = report.mendable - in_doubt
    return replace(
        report,
        effects=effects,
        concerns=(*report.concerns, *concerns),
        mendable=mendable if 2 * mendable > report.rows_removed else 0,
    )


def _reason(job: Job, parts: Partition, selection: Selection, gone: Effect) -> str | None:
    """What removed most rows of a value that is gone, or None if a dependency did."""
    lost = classified(
        job, parts, selection.verdicts.rows(kept=False), selection.patterns, ["reason_id"]
    )
    has_value = any_of(
        job.text_to_show(job.rules.columns[i].value, i).eq(exp.convert(gone.value))
        for i in job.table.plain_columns(range(len(job.table.names)))
        if job.table.names[i] == gone.column
    )
    counted = select(lost, exp.column("reason_id"), exp.Count(this=exp.Star())).where(has_value)
    number, _ = max(sorted(job.engine.fetch(counted.group_by("reason_id"))), key=lambda row: row[1])
    label = selection.reasons.labels[number]
    if label == "majority" or label in {rule.label for rule in parts.findings.dependencies}:
        return None
    return "the shares" if label == "share" else label


def _number(job: Job, column: int) -> exp.Expr:
    """The cell as a finite number, or else missing. So is a value that --missing names."""
    number = try_cast(job.rules.columns[column].value, "DOUBLE")
    return exp.Case(ifs=[exp.If(this=call("abs", number) < 1e200, true=number)])


def _sums(job: Job, rows: Relation | None, columns: Sequence[int]) -> dict[int, float]:
    if rows is None or not columns:
        return dict.fromkeys(columns, 0.0)
    (found,) = job.engine.fetch(select(rows, *(call("sum", _number(job, i)) for i in columns)))
    return {column: total or 0.0 for column, total in zip(columns, found, strict=True)}


def _totals(
    job: Job,
    columns: Sequence[int],
    sample: Relation,
    stride: int,
    lost: Relation,
    gained: Relation | None,
    removed_part: float,
) -> list[Effect]:
    described = job.rules.columns
    columns = [i for i in columns if described[i].is_number or described[i].is_text]
    cells = {f"v{i}": described[i].value for i in columns}
    cells |= {f"n{i}": _number(job, i) for i in columns}
    figures = [
        figure
        for i in columns
        for number in [exp.column(f"n{i}")]
        for figure in (
            call("count", exp.column(f"v{i}")),
            call("count", number),
            call("sum", number),
            call("sum", call("abs", number)),
        )
    ]
    values = select(sample, *named(cells))
    (found,) = job.engine.fetch(select(values, *figures)) if figures else [()]
    # Where signs cancel, the total is no measure of the column, and a tenth of its bulk stands in.
    sizes = {
        column: max(abs(total), bulk / 10) * stride
        for n, column in enumerate(columns)
        for present, numbers, total, bulk in [found[4 * n : 4 * n + 4]]
        if numbers and numbers >= _NUMERIC * present
    }
    less, more = _sums(job, lost, list(sizes)), _sums(job, gained, list(sizes))
    least = removed_part + max(_LEAST_MOVE, min(2 * removed_part, _LARGE_MOVE))
    # The sample may overrate a total, so here a smaller move will do.
    margin = 1 if stride == 1 else (1 + removed_part / least) / 2
    moves = {
        i: more[i] - less[i] for i in sizes if abs(more[i] - less[i]) > margin * least * sizes[i]
    }
    before = _sums(job, job.table.rows, list(moves))
    parts = {i: abs(moves[i]) / max(abs(before[i]), 1e-300) for i in moves}
    return [
        Effect(
            column=job.table.names[i],
            kind=TOTAL,
            before=_rounded(before[i], before[i]),
            after=_rounded(before[i] + moves[i], before[i]),
        )
        for i in sorted(moves, key=lambda i: -parts[i])
        if parts[i] > least
    ]


def _rounded(total: float, scale: float) -> int | float:
    """Without the last digits, which depend on the order of the sum."""
    digits = 11 - math.floor(math.log10(max(abs(total), abs(scale), 1e-300)))
    total = round(total, max(digits, 0))
    return int(total) if total.is_integer() and abs(total) < 2**53 else total


def _vanished(
    job: Job,
    columns: Sequence[int],
    sample: Relation,
    stride: int,
    head: Relation,
    after: Relation,
    rows: int,
) -> list[Effect]:
    texts = {i: job.text_to_show(job.rules.columns[i].value, i) for i in columns}
    least = max(_LEAST_ROWS, math.ceil(_LEAST_PART * rows))
    sides = [
        select(side, *named({f"v{i}": text for i, text in texts.items()})).select(
            f"{n} AS is_after"
        )
        for n, side in enumerate((sample, head))
    ]
    both = job.engine.store("sides", union_all(sides))
    cells = [select(both).select(f"{i} AS position", f"v{i} AS value", "is_after") for i in columns]
    least_seen = least if stride == 1 else max(least // stride // 2, 2)
    query = fill("vanishing_values", cells=union_all(cells), least=least_seen, most=_MOST_VALUES)
    if not (values := [(i, value) for i, value, _ in job.engine.fetch(query)]):
        return []

    def counted(side: Relation, some: list[tuple[int, str]]) -> dict[tuple[int, str], int]:
        counts = [call("count_if", texts[i].eq(exp.convert(value))) for i, value in some]
        found = job.engine.fetch(select(side, *counts))[0] if some else ()
        return {one: int(count or 0) for one, count in zip(some, found, strict=True)}

    absent = [one for one, count in counted(after, values).items() if not count]
    gone = {one: had for one, had in counted(job.table.rows, absent).items() if had >= least}
    misspelt = _misspelt(job, list(gone), select(both, exp.Star()).where("is_after = 1"))
    return [
        Effect(
            column=job.table.names[i],
            kind=VANISHED,
            value=value,
            before=gone[i, value],
            after=0,
            _is_misspelt=(i, value) in misspelt,
        )
        for i, value in sorted(gone, key=lambda found: -gone[found])
    ]


def _misspelt(job: Job, values: Sequence[tuple[int, str]], kept: Relation) -> set[tuple[int, str]]:
    """Those of the values, each with its column, that are a slip away from one that is kept."""
    pairs = []
    for number, (column, value) in enumerate(values):
        own, other = exp.convert(value), exp.column(f"v{column}")
        items = {"rule": exp.convert(number), "own_text": own, "winner_text": other}
        query = select(kept, *named(items)).select("FALSE AS wins_elsewhere").distinct()
        pairs.append(query.where(call("length", other).between(len(value) - 2, len(value) + 2)))
    if not pairs:
        return set()
    near = select(fill("near_spellings", pairs=union_all(pairs)), exp.column("rule"))
    return {values[number] for (number,) in job.engine.fetch(near.where("is_misspelt").distinct())}
