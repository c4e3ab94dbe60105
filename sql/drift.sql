-- The most frequent values of the sampled columns that have few, before and after the repair.
WITH counted AS (
    SELECT position, value, count(*) AS seen, sum(CASE WHEN is_kept THEN 1 ELSE 0 END) AS kept
    FROM :cells AS c
    GROUP BY position, value
)
SELECT position, value, seen, kept
FROM (SELECT *, count(*) OVER (PARTITION BY position) AS variety FROM counted) AS sized
WHERE variety <= :most
ORDER BY position, value
