"""Numbering the keys of related tables in SQL, and fetching those numbers by row."""

from collections.abc import Mapping, Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.engines.templates import Relation, aliased, all_of, columns, select
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.references import find_name
from rsrepair_sql.steps.job import ForeignKey, Job
from rsrepair_sql.steps.opening.foreign_keys import key_names, keys_of
from rsrepair_sql.steps.relating.needs import EXEMPT, RowNeed


def size_of_table(job: Job) -> int:
    """The number of rows in the job's source table."""
    assert job.source_table.row_count is not None
    return job.source_table.row_count


def rows_where(job: Job, rows: Relation, condition: exp.Expr) -> Bools:
    """For each row of the job's table, whether it is among these and meets the condition."""
    found = job.engine.arrays(select(rows, exp.column("row_id")).where(condition))
    mask = np.zeros(size_of_table(job), bool)
    mask[found["row_id"]] = True
    return mask


def needs_of(jobs: Mapping[str, Job]) -> list[RowNeed]:
    """What the rows of these tables need of each other. A parent that is only read is left out."""
    needs = [
        _need_of_parent(name, job, key, parent, jobs[parent])
        for name, job in jobs.items()
        for key in job.foreign_keys
        if (parent := key.parent.member and find_name(key.parent.member, list(jobs)))
    ]
    for name, job in jobs.items():
        for child in filter(
            None, (find_name(one, list(jobs)) for one in job.rules.given.referenced_by)
        ):
            own = [need for need in needs if need.key and (need.table, need.other) == (child, name)]
            needs.append(_need_of_child(own))
    return needs


def _need_of_parent(name: str, job: Job, key: ForeignKey, other: str, parent: Job) -> RowNeed:
    """Number a foreign key's values in both tables, to record which parent each row needs."""
    engine, names = job.engine, key_names(key)
    keyed = keys_of(key.parent.table.rows, key, key.parent_key, exp.column("row_id"))
    # A key's number is the position of the first parent that has it.
    numbers = select(keyed, *columns(names)).select("min(row_id) AS key_id").group_by(*names)
    numbered, size = engine.store("key_ids", numbers), size_of_table(parent)

    def numbers_of(rows: Relation, values: Sequence[exp.Expr], ids: Ints) -> Ints:
        """Fill in, for each row whose key a parent has, the number of that key."""
        equal = all_of(a.eq(b) for a, b in zip(columns(names, "k"), values, strict=True))
        query = select(rows).select("r.row_id", "k.key_id").join(aliased(numbered, "k"), on=equal)
        found = engine.arrays(query)
        ids[found["row_id"]] = found["key_id"]
        return ids

    own = job.source_table.rows
    is_exempt = rows_where(job, own, key.applies.not_())
    return RowNeed(
        table=name,
        other=other,
        keys=numbers_of(own, key.own_key, np.where(is_exempt, EXEMPT, size)),
        others_keys=[numbers_of(key.parent.table.rows, key.parent_key, np.full(size, -1))],
        size=size,
        key=key,
    )


def _need_of_child(references: Sequence[RowNeed]) -> RowNeed:
    """The reverse of these needs, which are all of one child for one parent. Any one will do."""
    first, (keys,) = references[0], references[0].others_keys
    if any((need.others_keys[0] != keys).any() for need in references):
        raise RepairError(
            f"{first.table} refers to {first.other} by several keys that repeat or are missing in"
            " different rows, so referenced_by cannot tell which rows have a child. Keep one of"
            " those references, or mend the keys first."
        )
    return RowNeed(
        table=first.other,
        other=first.table,
        keys=np.where(keys < 0, first.size, keys),
        others_keys=[np.where(one.keys == one.size, -1, one.keys) for one in references],
        size=first.size,
        key=None,
    )
