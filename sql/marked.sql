-- Every row with its verdict. Only the rows in a stratum's last bucket are ranked.
SELECT :columns, row_id, bucket < last_bucket AS is_kept
FROM :classified AS r
WHERE bucket <> last_bucket
UNION ALL
SELECT :columns, row_id, row_number() OVER (PARTITION BY stratum ORDER BY draw, row_id) <= still_needed
FROM :classified AS r
WHERE bucket = last_bucket
