-- Counts each value before and after the repair, in sampled columns with at most :most values.
-- In:  :cells, a row for each sampled cell: its column's `position`, its `value`, and `is_kept`.
-- Out: a row for each column and value: how many cells were `seen`, and how many of them `kept`.
WITH counted AS (
    SELECT position, value, count(*) AS seen, sum(CASE WHEN is_kept THEN 1 ELSE 0 END) AS kept
    FROM :cells AS c
    GROUP BY position, value
)
SELECT position, value, seen, kept
FROM (SELECT *, count(*) OVER (PARTITION BY position) AS variety FROM counted) AS sized
WHERE variety <= :most
ORDER BY position, value
