"""A dbt-duckdb Python model: the patients, repaired so that each language keeps its share."""

import rsrepair_sql as rs


def model(dbt, session):
    dbt.config(materialized="table")
    patients = dbt.ref("patients")
    result = rs.repair(
        patients,
        not_null=["zip"],
        require=["language IN ('English', 'Spanish')"],
        unique=["id"],
        fds=["zip -> city"],
        preserve=["language"],
    )
    return result.kept
