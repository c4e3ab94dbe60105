-- For one dependency: the options whose values occur nowhere but in small minorities of their keys,
-- as typos do. Another key's winner may be in the right place under the wrong key.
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
