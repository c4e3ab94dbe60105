"""Every row, with the test that it is set aside for. It fails if too many would go."""

from dbt.adapters.events.logging import AdapterLogger

import rsrepair_sql as rs


def model(dbt, session):
    # Name each parent of a `relationships` test here, as dbt.ref("clinics"), so that dbt builds
    # it first. Otherwise last night's parent is read, and the rows of new parents are set aside.
    try:
        result = rs.repair(
            dbt.ref("stg_patients"),
            # The tests of the model `patients`, and what dbt has no test for.
            rules=["target/manifest.json", "rsrepair.toml"],
            table="patients",
        )
    except rs.NoRepairError as error:
        log(error.report or error)
        raise
    log(result.report)
    kept = result.kept.select("*, NULL::TEXT AS _rsrepair_reason")
    return kept.union(result.removed)


def log(report):
    # dbt writes the rows, so the report's word on that is left out.
    parts = [
        part for part in str(report).split("\n\n") if not part.startswith("Nothing was written")
    ]
    AdapterLogger("rsrepair").info("\n" + "\n\n".join(parts))
