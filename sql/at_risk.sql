-- The rows that may go. The others' draws are so low that their strata all but surely keep them.
SELECT CAST(row_id AS INT) AS row_id, CAST(stratum AS INT) AS stratum, draw
FROM :classified AS r
WHERE bucket >= first_bucket
