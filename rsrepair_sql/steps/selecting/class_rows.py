"""Getting from classes back to their patterns and rows, in SQL."""

from collections.abc import Sequence

import numpy as np
from sqlglot import exp

from rsrepair_sql.arrays import Bools, Ints
from rsrepair_sql.engines.templates import Relation, columns, fill, same
from rsrepair_sql.steps.job import Job
from rsrepair_sql.steps.partitioning.partition import Partition
from rsrepair_sql.steps.row_names import name_row, shown_cells
from rsrepair_sql.steps.terms import term_names


def spread_to_patterns(job: Job, parts: Partition, wanted: Bools, **facts: Ints) -> exp.Table:
    """For the wanted classes, a table of each pattern's terms, `class_id` and these facts."""
    classes = np.flatnonzero(wanted)
    own = {name: values[classes] for name, values in (parts.labels | facts).items()}
    query = fill(
        "pattern_plan",
        labelled=parts.labelled,
        plan=job.engine.upload("plan", {"class_id": classes, **own}),
        terms=columns(pattern_names(job, parts), "l"),
        facts=columns(["class_id", *facts], "c"),
        same_class=same(parts.labels, "l", "c"),
    )
    return job.engine.store("pattern_plan", query)


def pattern_names(job: Job, parts: Partition) -> list[str]:
    """The columns that tell a row's pattern: its terms, and its marks under the row rules."""
    return [*term_names(job.all_terms), *parts.labelling.marks]


def classified(
    job: Job, parts: Partition, source: Relation, patterns: exp.Table, facts: Sequence[str]
) -> exp.Query:
    """Each row with its draw, and these columns of its pattern."""
    return fill(
        "classified",
        source=parts.labelling.marked(source),
        plan=patterns,
        columns=job.table.cells("p"),
        definitions=job.definitions(job.all_terms),
        draw=job.draw(),
        facts=columns(facts, "q"),
        same_pattern=same(pattern_names(job, parts), "p", "q"),
    )


def name_classes(job: Job, parts: Partition, classes: Sequence[int]) -> list[str]:
    """One row of each class, worded for an error."""
    patterns = spread_to_patterns(job, parts, np.isin(np.arange(len(parts.rows)), classes))
    query = fill(
        "class_examples",
        classified=classified(job, parts, parts.labelling.rows, patterns, ["class_id"]),
        cells=shown_cells(job),
        wanted=[exp.convert(index) for index in classes],
    )
    return [name_row(job, row) for row in job.engine.fetch(query)]
