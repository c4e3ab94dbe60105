"""From a planner to chosen rows, and from those to a verified report."""

from dataclasses import dataclass, replace

from rsrepair_sql.problem import Plan
from rsrepair_sql.report.repair import RepairReport
from rsrepair_sql.steps.advising.share_cost import find_plain
from rsrepair_sql.steps.explaining.whole_repair import Solution, explain_repair
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.reweighting.column import with_weights
from rsrepair_sql.steps.reweighting.factors import Factors, factors_for
from rsrepair_sql.steps.reweighting.refusal import no_weights
from rsrepair_sql.steps.reweighting.reporting import with_reweighting
from rsrepair_sql.steps.reweighting.tolerance import ToleranceSearch
from rsrepair_sql.steps.selecting.drawing import Selection, select_rows
from rsrepair_sql.steps.solving.applicability import naming
from rsrepair_sql.steps.solving.planner import Planner
from rsrepair_sql.steps.verifying import verify


@dataclass(frozen=True, kw_only=True)
class Solved:
    """A table whose rows have been chosen, and not yet verified."""

    planner: Planner
    solution: Solution
    selection: Selection
    factors: Factors | None = None
    # With --unit: the same for the table of units, which has the shares and the proof.
    units: "Solved | None" = None
    # Whether it is proved that those units can keep no more rows.
    has_most_rows: bool = True

    @property
    def job(self) -> Job:
        return self.planner.job

    @property
    def parts(self) -> Partition:
        return self.planner.parts

    def bounded_by(self, looser: "Solved") -> "Solved":
        """The same rows, with the bound of a repair that had more rows to choose from."""
        if self.units and looser.units:
            return replace(self, units=self.units.bounded_by(looser.units))

        def bounded(plan: Plan) -> Plan:
            """Mark a plan as limited by related tables, and give it the looser repair's bound."""
            bound = max(looser.solution.plan.bound, plan.value)
            return replace(plan, bound=bound, gave_way_to_relations=True)

        return replace(
            self,
            solution=replace(self.solution, plan=bounded(self.solution.plan)),
            selection=replace(self.selection, plan=bounded(self.selection.plan)),
        )


def solve_with(planner: Planner) -> Solved:
    """Find the best plan, draw its rows, and give them any weights."""
    with naming(planner.job.options.algorithm):
        if planner.job.rules.given.reweight is None:
            solution = _solution(planner)
        else:
            planner, solution = _solution_for_weights(planner)
    planner, plan = planner.settled(solution.plan)
    job, parts, factors = planner.job, planner.parts, None
    selection = select_rows(job, parts, plan)
    if job.rules.given.reweight is not None:
        factors = factors_for(parts, selection.plan.kept, job.rules.given.max_weight)
        if factors is None:
            raise no_weights(job, parts, selection.plan)
        kept = with_weights(job, parts.findings.groups, selection.kept, factors)
        selection = replace(selection, kept=kept)
    return Solved(planner=planner, solution=solution, selection=selection, factors=factors)


def _solution(planner: Planner) -> Solution:
    """The plan, and a repair without the shares."""
    job, options = planner.job, planner.job.options
    plan = planner.plan(options.algorithm, planner.demands, options.time_limit)
    if not options.allow_empty:
        planner.refuse_empty(options.algorithm, plan, planner.demands)
    job.progress("Weighing the shares")
    plain = find_plain(planner, planner.parts, plan)
    return Solution(plan=plan, demands=planner.demands, plain=plain)


def _solution_for_weights(planner: Planner) -> tuple[Planner, Solution]:
    """Choose a tolerance too. The planner comes back as if the user had given it."""
    job, parts = planner.job, planner.parts
    found = ToleranceSearch(job, parts, planner).run()
    planner.refuse_empty(job.options.algorithm, found.plan, found.demands)
    plain = find_plain(planner, parts, found.plan)
    job = job.with_settings(tolerance=found.tolerance)
    planner = planner.changed(job, replace(parts, findings=parts.findings.under_shares_of(job)))
    return planner, Solution(
        plan=found.plan, demands=found.demands, plain=plain, strict=found.strict
    )


def report_on(solved: Solved, *, diagnostics: bool = True) -> RepairReport:
    """The report, once the rows have passed their check."""
    job, parts, solution = solved.job, solved.parts, solved.solution
    report = explain_repair(solved.planner, solution, solved.selection, diagnostics=diagnostics)
    units = solved.units.selection.kept if solved.units else None
    verify(job, parts.findings, solved.selection.verdicts, report, units)
    if solved.factors is None:
        return report
    return with_reweighting(job, parts, report, solved.factors, solution.demands, solution.strict)
