"""Finding and reading a table that is only looked up: a parent, or a table that refers to ours."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePath

from rsrepair_sql.errors import Mistakes, RepairError
from rsrepair_sql.options import Options
from rsrepair_sql.rules.references import file_stem, find_name
from rsrepair_sql.rules.ruleset import Rules, gather_rules
from rsrepair_sql.rules.syntax import name_parts, quote_name
from rsrepair_sql.steps.job import ForeignKey, Job, Parent, Workspace
from rsrepair_sql.steps.opening.foreign_keys import declared_columns, match_keys
from rsrepair_sql.steps.opening.further_tables import (
    names_other_schema,
    prefixing_errors,
    read_further,
)
from rsrepair_sql.steps.opening.scope import Scope
from rsrepair_sql.tables.addresses import Address
from rsrepair_sql.tables.places.base import Footprint
from rsrepair_sql.tables.places.local_files.finding import is_named_data_file
from rsrepair_sql.tables.places.read_request import ReadRequest
from rsrepair_sql.tables.table import Table


def names_file(parent: str) -> bool:
    """Whether a reference names its parent by a path or a URL, and not as a table."""
    return "/" in parent or is_named_data_file(PurePath(parent))


def alias_of(parent: str) -> str:
    """What rules call a parent: people, for raw.people and for data/people.csv."""
    return file_stem(parent) if names_file(parent) else name_parts(parent)[-1]


def read_parent(
    workspace: Workspace, scope: Scope | None, name: str, child: Table, childs_rules: Rules
) -> Parent:
    """The table that `child` refers to by this name, which may be itself."""
    is_own = scope is not None and _names_own_table(scope, name, child)
    if not is_own:
        rules = rules_in_files(scope, name)
        with prefixing_errors(f"Cannot read the parent {name}."):
            table, footprint = read_beside(workspace, scope, name, rules)
        is_own = _is_same(footprint, workspace.source.place.footprint, table, child)
    if is_own:
        table, rules = child, childs_rules
    columns = declared_columns(workspace.engine, table, rules)
    return Parent(
        alias=alias_of(name), table=table, columns=columns, member=name if is_own else None
    )


def _names_own_table(scope: Scope, name: str, table: Table) -> bool:
    """Whether a parent's name means the table being repaired, not one of another schema."""
    if not (scope.table and find_name(name, [scope.table])):
        return False
    is_its_section = name == find_name(scope.table, scope.book.tables)
    return is_its_section or not names_other_schema(name, table)


def read_children(
    job: Job, scope: Scope, names: Sequence[str], *, are_required: bool = False
) -> list[tuple[str, Table, ForeignKey]]:
    """Each reference to the job's table from one of these, after that table's name and rows."""
    found, table = [], job.source_table
    columns = declared_columns(job.engine, table, job.rules.given)
    parent = Parent(alias=alias_of(scope.table or table.name), table=table, columns=columns)
    for name in names:
        rules, known = rules_in_files(scope, name), list(filter(None, [scope.table]))
        own = tuple(one for one in rules.references if _names_own_table(scope, one.parent, table))
        if not own and are_required:
            raise no_reference(name, parent.alias)
        if not own:
            continue
        with prefixing_errors(f"Cannot read {name}, which refers to this table."):
            child = (
                table
                if find_name(name, known)
                else read_beside(job.workspace, scope, name, rules)[0]
            )
            rules = Rules(references=own, missing=rules.missing, normalize=rules.normalize)
            parents, mistakes = {one.parent: parent for one in own}, Mistakes()
            found += [
                (name, child, key)
                for key in match_keys(job.engine, child, rules, parents, mistakes)
            ]
            mistakes.raise_any()
    return found


def no_reference(child: str, parent: str) -> RepairError:
    """Make the error for a table in referenced_by that has no reference to that parent."""
    return RepairError(
        f"{parent} has {child} in referenced_by, but {child} has no reference to it. Add one to its"
        f' rules, such as references = ["{parent}_id -> {parent}(id)"].'
    )


def rules_in_files(scope: Scope | None, name: str) -> Rules:
    """What the rules files say of a table other than the command's own."""
    if scope is None or names_file(name) or find_name(name, scope.book.tables) is None:
        return Rules()
    return gather_rules(Options(), Mistakes(), scope.book.settings(name), required=False)


def read_beside(
    workspace: Workspace, scope: Scope | None, name: str, rules: Rules
) -> tuple[Table, Footprint]:
    """Read a file, or the table of this name among those around the source."""
    address = Address(name)
    if scope and (sibling := _in_own_schema(scope, name)):
        with suppress(RepairError):
            return read_beside(workspace, scope, sibling, rules)
    if scope and not names_file(name) and (scope.around.names() != [] or scope.around.is_source):
        address = scope.around.address_of(name)
    source, table = read_further(workspace, address.location, ReadRequest(), address.table)
    table.missing_texts = tuple(dict.fromkeys([*table.missing_texts, *rules.null_text]))
    return table, source.place.footprint


def _in_own_schema(scope: Scope, name: str) -> str | None:
    """Where --table clean.visits takes the section `visits`, the section `people` is
    clean.people."""
    sections, (*schema, own) = scope.book.tables, name_parts(scope.table or "-")
    is_bare = len(name_parts(name)) == 1 and find_name(name, sections) == name
    section = find_name(scope.table or own, sections)
    if not (schema and is_bare and section and len(name_parts(section)) == 1):
        return None
    return ".".join([*map(quote_name, schema), name]) if scope.around.names() is None else None


def _is_same(one: Footprint, other: Footprint, table: Table, child: Table) -> bool:
    """Whether two sources, and the tables read from them, are the same."""
    is_stored = bool(one.paths or one.tables or one.locations)
    has_same_place = (set(one.paths), one.locations) == (set(other.paths), other.locations)
    has_same_name = (
        table.name == child.name and table.origin.name_on_server == child.origin.name_on_server
    )
    return is_stored and has_same_place and has_same_name and other.tables <= one.tables
