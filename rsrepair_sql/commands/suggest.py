"""`suggest`: find the dependencies that a table nearly satisfies, and say which to doubt."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.report.figures import Written
from rsrepair_sql.report.suggest import NOT_NULL, UNIQUE, Suggestion, SuggestReport
from rsrepair_sql.rules.columns import Term, column_terms
from rsrepair_sql.rules.dependencies import Dependency
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.groups import groups_alone
from rsrepair_sql.steps.evidence.placeholders import (
    as_setting,
    placeholder_advice,
)
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.evidence.scoring import Votes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.suggesting.choosing import Candidate, Chooser
from rsrepair_sql.steps.suggesting.row_rules import suggest_row_rules
from rsrepair_sql.steps.suggesting.share_advice import floors_to_drop, group_losses, rows_lost
from rsrepair_sql.steps.suggesting.verdicts import Judge
from rsrepair_sql.tables.addresses import STDOUT, Address
from rsrepair_sql.tables.guards import check_text_file
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.places.local_files.finding import is_named_data_file
from rsrepair_sql.tables.places.local_files.staging import write_text

# Up to here, storing every candidate's options costs less than counting some of them twice.
_FEW_ROWS = 200_000


def run_suggest(source: Any, options: Options) -> SuggestReport:
    output = options.output
    _check_output(options, Footprint())
    reading = replace(options, output=None)
    with open_job(source, reading, needs_rules=False, compares_any_column=True) as job:
        _check_output(options, job.source.place.footprint)
        report = _report(job)
    if output is None:
        return report
    write_text(output, report.to_toml(), overwrite=options.overwrite)
    return replace(report, written=(Written(rows="rules", to=str(Address(str(output)))),))


def _check_output(options: Options, source: Footprint) -> None:
    if (output := options.output) is None or output == STDOUT:
        return
    if is_named_data_file(Path(output)):
        raise RepairError(
            f"suggest writes rules, not rows. Give {Setting('-o')} a name such as rules.toml,"
            f" not {output}."
        )
    if options.html is not None and Path(options.html).resolve() == Path(output).resolve():
        raise RepairError(f"Two outputs have the same destination, {output}. Give each its own.")
    check_text_file(output, source, overwrite=options.overwrite)


def _columns(job: Job) -> list[Term]:
    terms = column_terms(job.rules.columns)
    wanted = sorted(job.named_columns) or [
        i for i in range(len(terms)) if i not in job.table.inexact
    ]
    if len(wanted) > limits.SUGGEST_COLUMNS:
        raise RepairError(
            f"There are {len(wanted):,} columns, past the limit of {limits.SUGGEST_COLUMNS} for"
            f" suggest. Choose some with {Setting('--column')}, such as"
            f" {Setting('--column', 'zip, city, state')}."
        )
    return [terms[index] for index in wanted]


def _report(job: Job) -> SuggestReport:
    terms = _columns(job)
    job = replace(job, rules=job.rules.after(terms))
    groups = groups_alone(job) if job.rules.groupings else None
    job.progress("Sampling")
    samples = Samples(job, terms)
    if not samples.rows:
        job.warnings.append("The table has no rows, so it suggests no rule. Check the source.")
    votes = cache(partial(_votes, job, samples.rows))
    judge = Judge(job, samples, votes)
    candidates = Chooser(job, samples, votes, judge).choose()
    found = {t: texts for c in candidates for t, texts in judge.placeholders(c.votes).items()}
    settings = [as_setting(terms[term], text) for term in sorted(found) for text in found[term]]
    job.warnings += [placeholder_advice(settings)] if settings else []
    job.progress("Finding examples")
    suggestions = [_suggestion(terms, candidate) for candidate in candidates]
    with_placeholders = [term for term in found if found[term]]
    row_rules = tuple(suggest_row_rules(job, terms, samples, with_placeholders))
    report = SuggestReport(
        row_rules=row_rules,
        **job.provenance(),
        rows=samples.rows,
        columns=len(terms),
        suggestions=tuple(suggestions),
        unchecked=tuple(
            t.label for t in terms if not any(s.chosen and s.right == t.label for s in suggestions)
        ),
        _placeholders=tuple(settings),
        _null_text=job.rules.given.null_text,
        warnings=tuple(dict.fromkeys(job.warnings)),
    )
    skips_rows = any(c.votes.judgement.rows < samples.rows for c in candidates)
    rules = replace(
        report.rules,
        fds=tuple(s.rule for s in suggestions if s.chosen),
        not_null=tuple(one._text for one in row_rules if one.chosen and one.kind == NOT_NULL),
        unique=tuple(one._text for one in row_rules if one.chosen and one.kind == UNIQUE),
        nulls="ignore" if skips_rows else "equal",
    )
    if groups is None:
        return replace(report, rules=rules)
    losses = [rows_lost(job, groups, candidate.votes) for candidate in candidates]
    least, exempt = floors_to_drop(
        job,
        groups,
        [lost for lost, c in zip(losses, candidates, strict=True) if c.verdict.evidence],
    )
    return replace(
        report,
        suggestions=tuple(
            replace(s, groups=group_losses(groups, lost))
            for s, lost in zip(suggestions, losses, strict=True)
        ),
        groups=groups.counts(),
        rules=replace(rules, min_group=least, exempt=exempt),
    )


def _votes(job: Job, rows: int, left: tuple[int, ...], right: int) -> Votes:
    votes = Votes(job.engine, job.counted_rows((*left, right)), left, right)
    if rows <= _FEW_ROWS and job.engine.ordered:
        votes.hold()
    return votes


def _suggestion(terms: list[Term], candidate: Candidate) -> Suggestion:
    votes = candidate.votes
    left, right, example = [terms[n] for n in votes.left], terms[votes.right], votes.example()
    return Suggestion(
        rule=str(Dependency(tuple(term.rule_text for term in left), (right.rule_text,))),
        left=tuple(term.label for term in left),
        right=right.label,
        score=candidate.score,
        min_removals=votes.judgement.min_removals,
        exceptions=votes.judgement.exceptions,
        chosen=candidate.verdict.evidence is not None,
        evidence=candidate.verdict.evidence,
        doubt=candidate.verdict.doubt,
        examples=(example,) if example else (),
    )
