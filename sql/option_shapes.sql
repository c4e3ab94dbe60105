-- All that a dependency's score and judgement need: how many options there are of each shape.
-- `wins` tells whether the value is some repeated key's favourite, as a typo never is.
WITH options AS (
    SELECT y, n, key_rows, top FROM :options AS o
),
by_value AS (
    SELECT
        y,
        CAST(sum(n) AS DOUBLE) AS value_rows,
        max(CASE WHEN n > 1 AND 2 * n > key_rows THEN 1 ELSE 0 END) AS wins
    FROM options
    GROUP BY y
)
SELECT
    o.n, o.key_rows, o.top, v.wins,
    count(*) AS copies,
    sum(v.value_rows) AS value_rows,
    sum(o.n / v.value_rows) AS value_parts,
    max(v.value_rows) AS commonest
FROM options AS o
JOIN by_value AS v ON o.y = v.y
GROUP BY o.n, o.key_rows, o.top, v.wins
