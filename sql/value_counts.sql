-- Counts values before and after a cleaning: all values of a column that has at most :most_values,
-- and the :most_gone commonest of any column that had at least :least_rows rows and have none left.
-- In:  :cells, with a `cell` that has a column's `position` and its `value`, and a count `n`. Its
--      `side` is -1 for the table before, -2 for what that gained, and else why a row was lost.
-- Out: a row for each such value and side, with its `n`. `is_complete` is true for the first sort,
--      and a value that is of both sorts comes twice.
WITH by_side AS (
    SELECT cell.position AS position, cell.value AS value, side, sum(n) AS n
    FROM :cells AS c
    GROUP BY cell.position, cell.value, side
),
by_value AS (
    SELECT
        position,
        value,
        sum(CASE WHEN side = -1 THEN n ELSE 0 END) AS n_before,
        sum(CASE WHEN side < 0 THEN n ELSE -n END) AS n_after
    FROM by_side
    GROUP BY position, value
),
wanted AS (
    SELECT position, value, TRUE AS is_complete
    FROM by_value
    WHERE position IN (
        SELECT position FROM by_value GROUP BY position HAVING count(*) <= :most_values
    )
    UNION ALL
    (
        SELECT position, value, FALSE
        FROM by_value
        WHERE n_after = 0 AND n_before >= :least_rows AND value IS NOT NULL
        ORDER BY n_before DESC, position, value
        LIMIT :most_gone
    )
)
SELECT w.is_complete, s.position, s.value, s.side, s.n
FROM by_side AS s
JOIN wanted AS w ON s.position = w.position AND s.value IS NOT DISTINCT FROM w.value
ORDER BY s.position, s.value
