"""Getting from classes back to their patterns and rows, in SQL."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.engines.templates import Relation, columns, fill, same
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.row_names import name_row, shown_cells
from rsrepair_sql.steps.terms import term_columns, term_names


def spread_to_patterns(job: Job, parts: Partition, wanted: Bools, **facts: Ints) -> exp.Table:
    """For the wanted classes, a table of each pattern's terms, `class_id` and these facts."""
    classes = np.flatnonzero(wanted)
    own = {name: values[classes] for name, values in (parts.labels | facts).items()}
    query = fill(
        "pattern_plan",
        labelled=parts.labelled,
        plan=job.engine.upload("plan", {"class_id": classes, **own}),
        terms=term_columns(job.all_terms, "l"),
        facts=columns(["class_id", *facts], "c"),
        same_class=same(parts.labels, "l", "c"),
    )
    return job.engine.store("pattern_plan", query)


def classified(job: Job, source: Relation, patterns: exp.Table, facts: Sequence[str]) -> exp.Query:
    """Each row with its draw, and these columns of its pattern."""
    engine, table, own_id = job.engine, job.table, job.rules.id
    return fill(
        "classified",
        source=source,
        plan=patterns,
        columns=table.cells("p"),
        definitions=job.definitions(job.all_terms),
        draw=engine.draw_by(own_id.sql, job.options.seed)
        if own_id
        else engine.draw(table.cells(), table.types, job.options.seed),
        facts=columns(facts, "q"),
        same_pattern=same(term_names(job.all_terms), "p", "q"),
    )


def name_classes(job: Job, parts: Partition, classes: Sequence[int]) -> list[str]:
    """One row of each class, worded for an error."""
    patterns = spread_to_patterns(job, parts, np.isin(np.arange(len(parts.rows)), classes))
    query = fill(
        "class_examples",
        classified=classified(job, job.table.rows, patterns, ["class_id"]),
        cells=shown_cells(job),
        wanted=[exp.convert(index) for index in classes],
    )
    return [name_row(job, row) for row in job.engine.fetch(query)]
