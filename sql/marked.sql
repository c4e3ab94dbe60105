-- Marks each row as kept or removed, ranking only the rows in a stratum's last bucket.
-- In:  :classified, from classified.sql, with `stratum` and its `last_bucket` and `still_needed`
--      from cutoffs.sql.
-- Out: a row for each row: its columns, `row_id` and `is_kept`.
SELECT :columns, row_id, bucket < last_bucket AS is_kept
FROM :classified AS r
WHERE bucket <> last_bucket
UNION ALL
SELECT :columns, row_id, row_number() OVER (PARTITION BY stratum ORDER BY draw, row_id) <= still_needed
FROM :classified AS r
WHERE bucket = last_bucket
