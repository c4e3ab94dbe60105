"""Opening several related tables on one engine, each with its own destinations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.options import Options, RuleOptions, as_list
from rsrepair_sql.report.base import Report
from rsrepair_sql.report.parts.figures import Written
from rsrepair_sql.report.render.page import check_html_extra
from rsrepair_sql.rules.book import ImportedRule
from rsrepair_sql.rules.references import find_name
from rsrepair_sql.rules.ruleset import Rules
from rsrepair_sql.spelling import Setting
from rsrepair_sql.steps.job import ForeignKey, Job, Parent, Workspace, unused_rule
from rsrepair_sql.steps.opening.foreign_keys import declared_columns, with_children
from rsrepair_sql.steps.opening.further_tables import names_other_schema, prefixing_errors
from rsrepair_sql.steps.opening.notebook_progress import with_progress
from rsrepair_sql.steps.opening.open_job import bind_with_parents, read_table
from rsrepair_sql.steps.opening.parents import alias_of, names_file, no_reference, read_parent
from rsrepair_sql.steps.opening.scope import Scope
from rsrepair_sql.steps.opening.target import with_target
from rsrepair_sql.tables.several import SeveralSources, open_sources
from rsrepair_sql.tables.table import Rows, Table

# The flags that say the same of every table. Other rules go in a table's section.
_FOR_EVERY_TABLE = {"rules", "like", "max_removed", "nulls"}


@dataclass(frozen=True)
class OpenTables:
    jobs: dict[str, Job]
    sources: SeveralSources
    # The tests and constraints of tables that the source lacks.
    absent: Sequence[tuple[str, ImportedRule]]

    def write(self, outputs: Mapping[str, Mapping[str, Rows]]) -> None:
        """Write each table's outputs: all of them, or none."""
        progress = next(iter(self.jobs.values())).progress
        progress("Writing")
        self.sources.write(outputs, progress)

    @property
    def written(self) -> tuple[Written, ...]:
        """The report's entries for which rows were written to which place."""
        return tuple(Written(rows=role, to=place) for role, place in self.sources.written)

    def provenance(self, reports: Sequence[Report]) -> dict[str, Any]:
        """The fields that the report on all tables has beside their own."""
        pairs = zip(self.jobs, reports, strict=True)
        imported = [(n, one) for n, job in self.jobs.items() for one in job.rules.given.imported]
        unused = tuple(unused_rule(one, name) for name, one in (*imported, *self.absent) if one.why)
        warnings = [f"{name}: {warning}" for name, one in pairs for warning in one.warnings]
        return {"source": self.sources.name, "warnings": tuple(warnings), "unused": unused}


@contextmanager
def open_tables(
    scope: Scope, *, adapt: Callable[[Rules], Rules], returns_rows: bool = False
) -> Iterator[OpenTables]:
    """Open each table that the rules name, and bind its rules. As `open_job`, for several."""
    _refuse_flags_for_one_table(scope.options)
    scope.mistakes.raise_any()
    if scope.options.html is not None:
        check_html_extra()
    scopes, rules, mistakes = {}, {}, Mistakes()
    for name in scope.book.tables:
        with mistakes.noted(f"In {name}: "):
            scopes[name], own = scope.narrowed(name), Mistakes()
            rules[name] = adapt(scopes[name].rules(own, required=False))
            own.raise_any()
    mistakes.raise_any()
    with with_progress(scope.options) as options:
        members = {
            name: (
                own.source,
                replace(options, table=own.options.table, null_text=rules[name].null_text),
            )
            for name, own in scopes.items()
        }
        with open_sources(scope.source, options, members) as sources:
            workspaces = {
                name: Workspace(
                    options=one.options, engine=one.engine, writer=sources.writers[name], source=one
                )
                for name, one in sources.by_name.items()
            }
            jobs = _read_jobs(scope, workspaces, rules, returns_rows)
            sources.protect_all()
            yield OpenTables(jobs, sources, scope.book.absent)


def _refuse_flags_for_one_table(options: Options) -> None:
    """Raise an error if a run on several tables has an option that suits only one."""
    rules = [name for name in RuleOptions.__dataclass_fields__ if name not in _FOR_EVERY_TABLE]
    for name in (name for name in rules if as_list(getattr(options, name))):
        raise RepairError(
            f"{Setting.of(name)} is about one table, and the rules name several. Put {name} in a"
            f" table's section of a rules file, or choose one with {Setting('--table')}."
        )
    for name in options.given("output_table", "removed_table", "decisions", "sheet"):
        raise RepairError(
            f"{Setting.of(name)} is for one table, and the rules name several. Drop it, or choose"
            f" one with {Setting('--table')}."
        )


def _read_jobs(
    scope: Scope,
    workspaces: Mapping[str, Workspace],
    rules: Mapping[str, Rules],
    returns_rows: bool,
) -> dict[str, Job]:
    """Read every table, and then bind each one's rules, which may name the others."""
    members: dict[str, Parent] = {}
    referred = {_member(one.parent, rules) for own in rules.values() for one in own.references}
    for name, workspace in workspaces.items():
        if workspace.options.progress:
            workspace.options.progress(f"Reading {name}")
        with prefixing_errors(f"In {name}:"):
            # Any column of a parent may be one that its children name.
            table = read_table(workspace, rules[name], name in referred, returns_rows)
        columns = declared_columns(workspace.engine, table, rules[name])
        members[name] = Parent(alias=alias_of(name), table=table, columns=columns, member=name)
    jobs, mistakes = {}, Mistakes()
    for name, workspace in workspaces.items():
        with mistakes.noted(f"In {name}: "):
            find = partial(_parent, scope, workspace, members, name, rules=rules[name])
            job = bind_with_parents(workspace, members[name].table, rules[name], Mistakes(), find)
            jobs[name] = with_target(job)
    mistakes.raise_any()
    return {name: with_children(job, _required_children(name, jobs)) for name, job in jobs.items()}


def _member(parent: str, names: Mapping[str, object]) -> str | None:
    """Find which of the run's tables a parent's name means; None for a file or no match."""
    return None if names_file(parent) else find_name(parent, list(names))


def _parent(
    scope: Scope,
    workspace: Workspace,
    members: Mapping[str, Parent],
    child: str,
    name: str,
    rules: Rules,
) -> Parent:
    """One of the tables that are repaired, or else one that is only read."""
    member = _member(name, members)
    if member and (member == name or not names_other_schema(name, members[member].table)):
        return replace(members[member], alias=alias_of(name))
    if names_file(name) and (member := find_name(alias_of(name), list(members))):
        raise RepairError(
            f"{name} may be the table {member}, which can lose rows. Refer to it as {member}, or"
            " give that file another name."
        )
    return read_parent(workspace, scope, name, members[child].table, rules)


def _required_children(name: str, jobs: Mapping[str, Job]) -> list[tuple[str, Table, ForeignKey]]:
    """List the foreign keys to this table from those in its referenced_by; each must have one."""
    found = []
    for given in jobs[name].rules.given.referenced_by:
        child = jobs.get(find_name(given, list(jobs)) or "")
        keys = [key for key in child.foreign_keys if key.parent.member == name] if child else []
        if not (child and keys):
            raise no_reference(given, name)
        found += [(given, child.source_table, key) for key in keys]
    return found
