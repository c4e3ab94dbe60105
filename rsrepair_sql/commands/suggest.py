"""`suggest`: find the dependencies that a table nearly satisfies, and say which to doubt."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Any

from rsrepair_sql import limits
from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.report.parts.figures import Written
from rsrepair_sql.report.suggest import (
    NOT_NULL,
    PLACEHOLDERS,
    UNIQUE,
    NormalizeSuggestion,
    Suggestion,
    SuggestReport,
)
from rsrepair_sql.rules.binding import bind
from rsrepair_sql.rules.columns import Term, column_terms
from rsrepair_sql.rules.dependencies import Dependency
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.detecting.cell_reader import readable_columns
from rsrepair_sql.steps.detecting.groups import groups_alone
from rsrepair_sql.steps.evidence.placeholders import (
    as_setting,
    placeholder_advice,
)
from rsrepair_sql.steps.evidence.sampling import Samples
from rsrepair_sql.steps.evidence.scoring import Votes
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.opening.open_job import open_job
from rsrepair_sql.steps.spellings import as_spelt_in
from rsrepair_sql.steps.suggesting.choosing import Candidate, Chooser
from rsrepair_sql.steps.suggesting.row_rules import find_measurements, suggest_row_rules
from rsrepair_sql.steps.suggesting.share_advice import floors_to_drop, group_losses, rows_lost
from rsrepair_sql.steps.suggesting.spelling_variants import suggest_normalizing
from rsrepair_sql.steps.suggesting.verdicts import Judge
from rsrepair_sql.tables.addresses import STDOUT, Address
from rsrepair_sql.tables.guards import check_text_file
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.places.local_files.finding import is_named_data_file
from rsrepair_sql.tables.places.local_files.staging import write_text

# Up to here, storing every candidate's options costs less than counting some of them twice.
_FEW_ROWS = 200_000
# A likely rule shows so many of its worst exceptions.
_KEYS_TO_JUDGE_BY = 3


def run_suggest(source: Any, options: Options) -> SuggestReport:
    """Look for rules that the table nearly obeys, and write them as TOML if -o is given."""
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
    """Refuse an -o that is named as data, is the HTML report, or may not be written."""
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
    """The columns to search: those named, or else all exact ones. Refuse too many."""
    terms = column_terms(job.rules.columns, as_compared=True)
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


def _normalized(job: Job) -> tuple[Job, Samples, tuple[NormalizeSuggestion, ...]]:
    """The job with --normalize in force where that is safe, and samples of its columns."""
    job.progress("Sampling")
    samples = Samples(job, terms := _columns(job))
    job.progress("Comparing spellings")
    found = tuple(suggest_normalizing(job, terms, samples))
    if chosen := [one._text for one in found if one.chosen]:
        rules = replace(job.rules.given, normalize=(*job.rules.given.normalize, *chosen))
        plain = readable_columns(job.engine, job.table, job.readings)
        job = replace(job, rules=bind(rules, plain, Mistakes()))
        samples = Samples(job, _columns(job))
    return job, samples, found


def _report(job: Job) -> SuggestReport:
    """Normalize, find and judge the candidate rules, and say what each would cost."""
    job, samples, spellings = _normalized(job)
    terms = _columns(job)
    job = replace(job, rules=job.rules.after(terms))
    groups = groups_alone(job) if job.rules.groupings else None
    if not samples.rows:
        job.warnings.append("The table has no rows, so it suggests no rule. Check the source.")
    votes, measurements = cache(partial(_votes, job, samples.rows)), find_measurements(job, terms)
    judge = Judge(job, samples, votes, measurements)
    candidates = Chooser(job, samples, votes, judge).choose()
    found = {t: texts for c in candidates for t, texts in judge.placeholders(c.votes).items()}
    missing = {t: [as_setting(terms[t], text) for text in found[t]] for t in sorted(found)}
    settings = list(chain(*missing.values()))
    job.progress("Finding examples")
    suggestions = [_suggestion(job, candidate, missing) for candidate in candidates]
    in_force = [value for one in suggestions if one.chosen for value in one.missing]
    if unsure := [value for value in settings if value not in in_force]:
        job.warnings.append(placeholder_advice(unsure))
    with_placeholders = [term for term in found if found[term]]
    row_rules = tuple(suggest_row_rules(job, terms, samples, with_placeholders, measurements))
    report = SuggestReport(
        row_rules=row_rules,
        **job.provenance(),
        rows=samples.rows,
        columns=len(terms),
        suggestions=tuple(suggestions),
        spellings=spellings,
        unchecked=tuple(
            t.label for t in terms if not any(s.chosen and s.right == t.label for s in suggestions)
        ),
        _placeholders=tuple(settings),
        _null_text=job.rules.given.null_text,
        warnings=tuple(dict.fromkeys(job.warnings)),
    )
    skips_rows = any(c.votes.judgement.rows < samples.rows for c in candidates)
    declared = [*report.rules.missing, *in_force]
    rules = replace(
        report.rules,
        fds=tuple(s.rule for s in suggestions if s.chosen),
        not_null=tuple(one._text for one in row_rules if one.chosen and one.kind == NOT_NULL),
        unique=tuple(one._text for one in row_rules if one.chosen and one.kind == UNIQUE),
        nulls="ignore" if skips_rows or any(s.missing for s in suggestions) else "equal",
        missing=tuple(dict.fromkeys(declared)),
    )
    if groups is None:
        return replace(report, rules=rules)
    losses = [rows_lost(job, groups, candidate.votes) for candidate in candidates]
    least, exempt = floors_to_drop(
        job,
        groups,
        [lost for lost, c in zip(losses, candidates, strict=True) if c.is_chosen],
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
    """The tally of `right` values for each `left` key, stored if the table is small."""
    votes = Votes(job.engine, job.counted_rows((*left, right)), left, right)
    if rows <= _FEW_ROWS and job.engine.ordered:
        votes.hold()
    return votes


def _suggestion(job: Job, candidate: Candidate, missing: Mapping[int, list[str]]) -> Suggestion:
    """`missing` has, by term, the values of --missing that would declare its placeholders."""
    votes, terms, evidence = candidate.votes, job.rules.terms, candidate.verdict.evidence
    left, right = [terms[n] for n in votes.left], terms[votes.right]
    is_to_judge = evidence and not candidate.verdict.is_shown_by_data
    examples = votes.examples(_KEYS_TO_JUDGE_BY if is_to_judge else 1)
    declared = [one for term in (*votes.left, votes.right) for one in missing[term]]
    return Suggestion(
        rule=str(Dependency(tuple(term.rule_text for term in left), (right.rule_text,))),
        left=tuple(term.label for term in left),
        right=right.label,
        score=candidate.score,
        min_removals=votes.judgement.min_removals,
        exceptions=votes.judgement.exceptions,
        chosen=candidate.is_chosen,
        evidence=evidence,
        doubt=candidate.verdict.doubt,
        examples=as_spelt_in(job, votes.left, [votes.right], examples),
        missing=tuple(declared) if evidence == PLACEHOLDERS else (),
    )
