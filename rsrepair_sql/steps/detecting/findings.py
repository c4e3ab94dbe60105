"""One pass over the rows, and what each rule finds in its counts."""

from dataclasses import dataclass, replace

from sqlglot import exp

from rsrepair_sql.engines.templates import select
from rsrepair_sql.errors import plural
from rsrepair_sql.report.parts.figures import DependencyCheck
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.demands import with_demands
from rsrepair_sql.steps.detecting.groups import Groups, count_groups
from rsrepair_sql.steps.detecting.kinds import KINDS
from rsrepair_sql.steps.detecting.kinds.dependency import DependencyRule
from rsrepair_sql.steps.detecting.kinds.rule import Counts, Rule
from rsrepair_sql.steps.detecting.kinds.share import ShareRule
from rsrepair_sql.steps.detecting.near_misses import warn_of_blank_cells, warn_of_null_spellings
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.terms import term_columns


@dataclass(frozen=True)
class Findings:
    # A row for each combination of the rules' terms, as sql/patterns.sql gives them.
    patterns: exp.Table
    groups: Groups
    rules: tuple[Rule, ...]
    counts: Counts

    def under_shares_of(self, job: Job) -> "Findings":
        """The same findings under the shares that the job has now."""
        groups = with_demands(job, self.groups)
        others = [rule for rule in self.rules if not isinstance(rule, ShareRule)]
        return replace(
            self, groups=groups, rules=(*others, *ShareRule.all_in(job, self.counts, groups))
        )

    @property
    def rows(self) -> int:
        """The number of rows that were checked, summed over all groups."""
        return int(self.groups.rows.sum())

    @property
    def removing_rules(self) -> list[Rule]:
        """The rules that a row can be removed for. A rule's number is its place here."""
        return [rule for rule in self.rules if rule.removes_rows]

    @property
    def dependencies(self) -> list[DependencyRule]:
        """The rules that are functional dependencies."""
        return [rule for rule in self.rules if isinstance(rule, DependencyRule)]

    @property
    def dependency_checks(self) -> tuple[DependencyCheck, ...]:
        """The figures of each functional dependency's violations, for the report."""
        return tuple(rule.figures for rule in self.dependencies)


def detect(job: Job) -> Findings:
    """Count the table's patterns and groups, and find where each rule is broken."""
    job.progress("Finding conflicts")
    patterns = job.store_patterns(job.table.rows, "patterns")
    groups = with_demands(job, count_groups(job, patterns))
    total = int(groups.rows.sum())
    if not total:
        job.warnings.append("The table has no rows, so every rule holds. Check the source.")
    _warn_of_repeated_ids(job, total)
    _warn_of_idle_conditions(job, patterns)
    warn_of_null_spellings(job)
    warn_of_blank_cells(job)
    every_row = select(job.table.rows, exp.Star(), exp.alias_(exp.true(), "is_kept"))
    counts = Counts(patterns, by_group=groups.rows, marked=every_row)
    rules = tuple(rule for kind in KINDS for rule in kind.all_in(job, counts, groups))
    return Findings(patterns=patterns, groups=groups, rules=rules, counts=counts)


def _warn_of_idle_conditions(job: Job, patterns: exp.Table) -> None:
    """Warn of each --protect or dependency condition that no row meets."""
    conditions = dict.fromkeys(
        [job.rules.protect, *(rule.where for rule in job.rules.dependencies)]
    )
    for term in (term for term in conditions if term is not None):
        if not job.engine.count(select(patterns, exp.Star()).where(*term_columns([term]))):
            job.warnings.append(
                f"No row meets the condition {job.rules.terms[term].label}. Check its values."
            )


def _warn_of_repeated_ids(job: Job, total: int) -> None:
    """Warn if the --id value is missing or repeated in any row."""
    if (own := job.rules.id) is None:
        return
    distinct = exp.Count(this=exp.Distinct(expressions=[own.sql.copy()]))
    if lacking := total - job.engine.fetch(select(job.table.rows, distinct))[0][0]:
        job.warnings.append(
            f"{Setting('--id', own.label)} is missing or repeated in {plural(lacking, 'row')}."
            " Rows with one id tend to stay or go together."
        )
