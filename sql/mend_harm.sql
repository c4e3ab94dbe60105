-- Finds the edits that break one dependency at a key where it held.
-- In:  :patterns, the table before any edit; :moves, two rows for each numbered `move`: the terms
--      before it with a negative `n`, and the terms after it with a positive one.
-- Out: a row for each such move, with the caller's :number for the rule.
WITH net AS (
    SELECT move, :sides, sum(n) AS n
    FROM :moves AS p
    WHERE :applies
    GROUP BY move, :sides
    HAVING sum(n) <> 0
),
options AS (
    SELECT :sides, sum(n_before) AS n_before, sum(n_after) AS n_after
    FROM (
        SELECT :sides, n AS n_before, n AS n_after
        FROM :patterns AS p
        WHERE :applies AND EXISTS (SELECT 1 FROM net AS k WHERE :same_key)
        UNION ALL
        SELECT :sides, 0, n FROM net
    ) AS counted
    GROUP BY :sides
),
broken AS (
    SELECT :key
    FROM options
    GROUP BY :key
    HAVING count(CASE WHEN n_before > 0 THEN 1 END) < 2 AND count(CASE WHEN n_after > 0 THEN 1 END) > 1
)
SELECT p.move, :number AS rule
FROM net AS p
JOIN broken AS k ON :same_key
WHERE p.n > 0
