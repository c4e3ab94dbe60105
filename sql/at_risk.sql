-- Selects the rows that may be removed, so that later steps can skip the rest.
-- The others are in buckets so low that their stratum (see cutoffs.sql) almost surely keeps them.
-- In:  :classified, from classified.sql, with `stratum` and its `first_bucket` that is at risk.
-- Out: a row for each such row: `row_id`, `stratum` and `draw`.
SELECT CAST(row_id AS INT) AS row_id, CAST(stratum AS INT) AS stratum, draw
FROM :classified AS r
WHERE bucket >= first_bucket
