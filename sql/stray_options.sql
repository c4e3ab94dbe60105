-- Finds the options of one dependency that look like typos or gaps.
-- Such an option has at most half the rows of its key's largest, and its value is missing or
-- occurs only in such minorities. A value that wins elsewhere may be right, and its key wrong.
-- In:  :options, as options.sql gives them; :patterns, as patterns.sql gives them.
-- Out: a row for each such option: the `dependency`'s number and the `option_id`.
WITH minorities AS (
    SELECT *
    FROM (SELECT o.*, max(n) OVER (PARTITION BY key_id) AS top FROM :options AS o) AS sized
    WHERE 2 * n <= top
),
strays AS (
    SELECT :right_side
    FROM (
        SELECT :right_side, n FROM :patterns AS p WHERE :applies
        UNION ALL
        SELECT :right_side, -n FROM minorities
    ) AS both_ways
    GROUP BY :right_side
    HAVING sum(n) = 0 OR :lacks_value
)
SELECT :number AS dependency, o.option_id
FROM minorities AS o
JOIN strays AS s ON :same_right
