-- Counts values before and after a cleaning. It gives all values of a column that has at most
-- :most_values. Of any other it gives its first and last, the :commonest that repeat, and those that
-- had :least_rows rows and are gone.
-- In:  :cells, counts `n` by a column's `position`, its `value` and a `side`. That is -1 for the
--      table before, -2 for rows that came, and else the reason for which rows were lost. :stays is
--      1 if the other rows of before are there after, and 0 if only those that came are.
-- Out: a row for each such value, with the `variety` of its column. A value that is gone, or of a
--      column with at most :few_values, has a row for each reason instead, with the rows lost.
WITH by_side AS (
    SELECT position, value, side, sum(n) AS n FROM :cells AS c GROUP BY position, value, side
),
by_value AS (
    SELECT
        position,
        value,
        sum(CASE WHEN side = -1 THEN n ELSE 0 END) AS n_before,
        sum(CASE WHEN side = -1 THEN :stays * n WHEN side = -2 THEN n ELSE -n END) AS n_after
    FROM by_side
    GROUP BY position, value
),
by_column AS (
    SELECT position, count(*) AS variety, min(value) AS lowest, max(value) AS highest
    FROM by_value
    GROUP BY position
),
ranked AS (
    SELECT
        v.*,
        c.variety,
        row_number() OVER (PARTITION BY v.position ORDER BY n_before DESC, value) AS place,
        value IN (lowest, highest) AS is_example,
        n_after = 0 AND n_before >= :least_rows AS is_gone
    FROM by_value AS v
    JOIN by_column AS c ON c.position = v.position
    WHERE variety <= :most_values OR n_before > 1 OR value IN (lowest, highest)
)
SELECT r.position, r.variety, r.value, n_before, n_after, s.side, s.n
FROM ranked AS r
LEFT JOIN by_side AS s
    ON s.position = CASE WHEN is_gone OR variety <= :few_values THEN r.position END
    AND s.value IS NOT DISTINCT FROM r.value
    AND s.side >= 0
WHERE variety <= :most_values OR place <= :commonest OR is_gone OR is_example
ORDER BY r.position, r.value
