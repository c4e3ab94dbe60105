"""Binding rules of which some come from dbt or SQL. One of those that does not fit is set aside."""

from collections.abc import Callable
from dataclasses import replace

from rsrepair_sql.errors import Mistakes, RepairError, listed, plural
from rsrepair_sql.rules.book import ImportedRule
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.steps.detecting.findings import detect
from rsrepair_sql.steps.detecting.kinds.condition import refuse_values
from rsrepair_sql.steps.job import Job

# Binds rules to the table at hand. It raises its own mistakes together with those given.
Bind = Callable[[Rules, Mistakes], Job]


def bind_what_fits(bind: Bind, rules: Rules, mistakes: Mistakes) -> Job:
    """Also count the rows that break each test that only warns."""
    if not rules.imported:
        return bind(rules, mistakes)
    mistakes.raise_any()
    rules = replace(rules, imported=tuple(_counted(bind, rules, one) for one in rules.imported))
    warnings = [
        f"{one.name} fails for {plural(one.rows, 'row')}, and removes none. {one.why}"
        for one in rules.imported
        if one.rows
    ]
    try:
        job = _checked(bind, rules)
    except RepairError:
        for one in [one for one in rules.imported if not one.why]:
            try:
                _checked(bind, rules.only(one))
            except RepairError as error:
                rules = rules.without(one, why=" ".join(str(error).split()))
        job = _checked(bind, rules)
    job.warnings.extend(warnings)
    return job


def _checked(bind: Bind, rules: Rules) -> Job:
    """Bind the rules to the table, and refuse unusable values in its required conditions."""
    job = bind(rules, Mistakes())
    refuse_values(job, job.rules.row_rules.required)
    return job


def _counted(bind: Bind, rules: Rules, rule: ImportedRule) -> ImportedRule:
    """A rule that is only reported, with the rows that break it."""
    if not (rule.why and rule.keyword):
        return rule
    try:
        checks = [one.check() for one in detect(_checked(bind, rules.only(rule))).rules]
    except RepairError as error:
        return replace(rule, why=f"{rule.why} {error}")
    return replace(rule, rows=sum(getattr(check, "rows", 0) for check in checks))


def refuse_if_none_is_used(rules: Rules) -> None:
    """A check that tests nothing would pass."""
    is_counted = any(one.rows is not None for one in rules.imported)
    if rules.imported and not (rules.term_texts() or rules.has_row_rules or is_counted):
        causes = [f"{one.label}: {one.why.rstrip('.')}" for one in rules.imported]
        raise RepairError(f"None of the table's rules can be used. {listed(causes, 3)}.")
