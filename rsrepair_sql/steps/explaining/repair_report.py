"""From a plan to its report: the figures, then the decisions and what to look at."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from rsrepair_sql.arrays import Ints, sum_by
from rsrepair_sql.problem import Plan
from rsrepair_sql.report.parts.figures import GroupChange, GroupLoss
from rsrepair_sql.report.repair import BeforePostClean, Removal, RepairReport
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.advising.share_concerns import share_concerns
from rsrepair_sql.steps.advising.share_cost import Plain, binding, live_rows
from rsrepair_sql.steps.advising.trials import Trials
from rsrepair_sql.steps.detecting.groups import Demand
from rsrepair_sql.steps.explaining.keys.concerns import KeyConcerns
from rsrepair_sql.steps.explaining.keys.examples import Texts, decisions_of, example_keys
from rsrepair_sql.steps.explaining.keys.mendable import mendable_rows, outvoted_rows
from rsrepair_sql.steps.explaining.keys.outcomes import KeyOptions, KeyOutcomes, options_of
from rsrepair_sql.steps.explaining.lost_groups import lost_groups
from rsrepair_sql.steps.explaining.table_concerns import (
    differing_duplicates,
    most_removed,
    removed_for_spelling,
)
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.factors import weight_totals
from rsrepair_sql.steps.selecting.reasons import reasons_for
from rsrepair_sql.steps.solving.planner import Planner

# More would not be read.
_MOST_CONCERNS = 5
# Up to this, a forced multiple costs too few rows to mention: 5% steps give 20.
_ROUND_STEP = 20


class Explainer:
    """Reports on any number of plans for one partition."""

    def __init__(self, job: Job, parts: Partition, *, is_repair: bool = False) -> None:
        """`is_repair`: the command takes the flags that only `repair` has."""
        self._job, self._parts, self._is_repair = job, parts, is_repair

    def trials(self, planner: Planner, plan: Plan, plain: Plain, algorithm: str) -> Trials:
        """The means to try advice on this plan."""
        starts = [plain.alive, plan.alive]
        return Trials(self._job, self._parts, planner, starts, algorithm=algorithm)

    @cached_property
    def _options(self) -> list[KeyOptions]:
        """The competing values of each dependency's contested keys."""
        return options_of(self._job, self._parts)

    def outcomes(self, plan: Plan) -> list[KeyOutcomes]:
        """Work out how the plan decided each dependency's contested keys."""
        return [
            KeyOutcomes(options, plan.kept, self._parts.findings.rows) for options in self._options
        ]

    def figures(
        self, plan: Plan, demands: Sequence[Demand], plain: Plain, *, algorithm: str
    ) -> RepairReport:
        """The part of the report that needs no SQL."""
        job, parts = self._job, self._parts
        rows, kept, weights = parts.findings.rows, int(plan.kept.sum()), parts.weights
        objective = weights.of_rows(plan.kept)
        is_whole = kept == rows or _keeps_all_that_can_stay(parts, plan)
        bound = objective if is_whole else max(weights.in_units(plan.bound), objective)
        optimal = is_whole or (weights.exact and plan.value >= plan.bound)
        cost = weights.of_rows(parts.rows * plain.alive) - bound
        if weights.exact:
            cost = weights.in_units(plain.value - plan.bound)
        allowance, before = job.rules.given.max_removed, plan.before_shares
        return RepairReport(
            **job.provenance(),
            rows_in=rows,
            rows_eligible=rows,
            rows_kept=kept,
            rows_removed=rows - kept,
            objective=objective,
            upper_bound=bound,
            optimal=optimal,
            algorithm=algorithm,
            seed=job.options.seed,
            seconds=0,
            groups=self._changes(plan.kept, binding(parts, demands, plan, plain)),
            removed_by=self._removals(plan, demands),
            share_cost=max(cost, 0) if demands else 0,
            over_limit=allowance is not None and rows - kept > allowance.rows_of(rows),
            warnings=(
                *_warnings(parts, demands, plan, optimal=optimal, searched=algorithm == "auto"),
                *lost_groups(job, parts, demands, plan),
            ),
            timed_out=plan.timed_out,
            _within_gap=plan.within_gap,
            weight=job.rules.given.weight,
            flag=job.rules.given.flag,
            before_post_clean=None
            if before is None
            else BeforePostClean(rows_kept=int(before.sum()), groups=self._changes(before, [])),
        )

    def report(
        self,
        plan: Plan,
        demands: Sequence[Demand],
        plain: Plain,
        *,
        algorithm: str,
        trials: Trials | None = None,
    ) -> RepairReport:
        """Without `trials`, it gives no advice that must be tried."""
        job, parts, outcomes = self._job, self._parts, self.outcomes(plan)
        report = self.figures(plan, demands, plain, algorithm=algorithm)
        about_keys, examples = (
            KeyConcerns(job, parts, plan, outcomes, plain),
            example_keys(outcomes),
        )
        texts = Texts(job, [*examples, *about_keys.keys])
        leading, of_shares = (
            share_concerns(trials, plan, plain, is_repair=self._is_repair) if trials else (None, [])
        )
        costly = [concern for concern in of_shares if concern.kind == "costly_group"]
        concerns = [
            *filter(None, [most_removed(job, parts, report)]),
            *of_shares,
            *differing_duplicates(job, report),
            *about_keys.concerns(texts, demands, trials, advised=bool(costly)),
        ]
        concerns.sort(key=lambda concern: -concern.rows)
        spelling = removed_for_spelling(job, parts, report)
        if spelling and 2 * spelling.rows > report.rows_removed:
            # What else is said of the keys would blame the rule for those rows.
            concerns = [one for one in concerns if one in of_shares]
        return replace(
            report,
            mendable=mendable_rows(job, parts, plan, outcomes),
            _outvoted=outvoted_rows(job, outcomes),
            decisions=decisions_of(outcomes, examples, texts),
            concerns=(*filter(None, [spelling, leading]), *concerns)[:_MOST_CONCERNS],
            # Programs have found a costly group among the warnings since 1.0.
            warnings=(*report.warnings, *(concern.message for concern in costly)),
        )

    def _removals(self, plan: Plan, demands: Sequence[Demand]) -> tuple[Removal, ...]:
        """The lines of `removed_by`."""
        reasons = reasons_for(self._job, self._parts, plan.kept)
        lost_rows = self._parts.rows - plan.kept
        lost = sum_by(reasons.of_class, lost_rows, len(reasons.labels)).tolist()
        removals = tuple(
            Removal(
                rule=rule,
                rows=rows,
                groups=self._losses(lost_rows * (reasons.of_class == number)) if rows else (),
            )
            for number, (rule, rows) in enumerate(zip(reasons.labels, lost, strict=True))
        )
        return removals if demands or lost[-1] else removals[:-1]

    def _losses(self, lost: Ints) -> tuple[GroupLoss, ...]:
        """From the rows that each class loses, those of each group."""
        groups = self._parts.findings.groups
        removed = groups.by_value(self._parts.by_combination(lost))
        return tuple(
            GroupLoss(**vars(group), removed=rows)
            for group, rows in zip(groups.counts(), removed, strict=True)
        )

    def _changes(self, kept: Ints, bound: Sequence[Demand]) -> tuple[GroupChange, ...]:
        """Each group's rows before and after. `bound` has the demands that bind."""
        parts, rules = self._parts, self._job.rules
        groups = parts.findings.groups
        binds, demanded = (
            {(d.grouping, d.value) for d in some} for some in (bound, groups.demands)
        )
        places = [(g, value) for g in groups.groupings for value in range(len(g.values))]
        before, after = (groups.by_value(parts.by_combination(n)) for n in (parts.rows, kept))
        weighted_before, weighted_after = (
            groups.weighted_shares(None if rules.weight is None else weight_totals(parts, n))
            for n in (parts.rows, kept)
        )
        targets = groups.targets()
        return tuple(
            GroupChange(
                column=grouping.label,
                value=grouping.text(value),
                before=before[n],
                after=after[n],
                binding=(grouping, value) in binds,
                exempt=grouping.terms in rules.preserve_terms and (grouping, value) not in demanded,
                target=targets[n],
                weighted_before=weighted_before[n],
                weighted_after=weighted_after[n],
            )
            for n, (grouping, value) in enumerate(places)
        )


def _keeps_all_that_can_stay(parts: Partition, plan: Plan) -> bool:
    """Only row rules removed any. That is a proof which needs no exact weights."""
    if parts.lost_for is not None or plan.gave_way_to_relations or plan.value < plan.bound:
        return False  # what bars a class may then rest on a choice
    return bool(((plan.kept == parts.rows) | parts.barred).all())


def _warnings(
    parts: Partition, demands: Sequence[Demand], plan: Plan, *, optimal: bool, searched: bool
) -> Iterator[str]:
    """Why the repair has no proof, and whether exact shares force its size."""
    if plan.solver_failure:
        yield f"{plan.solver_failure} This is the best repair found without it."
    elif plan.gave_way_to_relations and not optimal:
        yield (
            "Some rows lost their parent or their last child to a repair, and went in a later pass."
            " Another choice of rows may have spared them."
        )
    elif plan.gave_way_to_weights and not optimal:
        yield (
            "A repair that keeps more loses a combination of groups, and then no weights restore"
            " every share. This is the largest that was found with such weights."
        )
    elif plan.timed_out and not optimal:
        yield (
            "The time limit ended the search, so this is the best repair found by then. A higher"
            f" {Setting('--time-limit')} may improve it or its bound."
        )
    elif searched and plan.value < plan.bound and not plan.within_gap:
        yield (
            "What is left of the search is too large for the solver,"
            " so it stopped short of a proof."
        )
    if not parts.weights.exact and not optimal:
        yield (
            "The weights have too many digits for an exact proof, so the bound is rounded up."
            " Round them to get one."
        )
    kept, step = int(plan.kept.sum()), parts.findings.groups.forced_multiple(demands)
    if step > max(_ROUND_STEP, kept / 100) and live_rows(parts, plan).sum() > kept:
        yield (
            f"These exact shares force the rows kept to be a multiple of {step:,}, which can cost"
            f" many. {Setting('--preserve')} keeps shares to the nearest row instead."
        )
