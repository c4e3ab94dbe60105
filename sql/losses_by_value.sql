-- Counts the rows of each value, and what each reason removes of them, in columns with at most
-- :most values.
-- In:  :cells, counts `n` by a column's `position`, its `value` and `reason_id`. The reason -1
--      stands for all rows of the input.
-- Out: a row for each of those three, with its rows.
WITH counted AS (
    SELECT position, value, reason_id, sum(n) AS n
    FROM :cells AS c
    GROUP BY position, value, reason_id
)
SELECT position, value, reason_id, n
FROM (
    SELECT *, count(CASE WHEN reason_id < 0 THEN 1 END) OVER (PARTITION BY position) AS variety
    FROM counted
) AS sized
WHERE variety <= :most
ORDER BY position, value, reason_id
