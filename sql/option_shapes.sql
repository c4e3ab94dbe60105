-- Summarises a dependency's options into the counts from which it is scored and judged.
-- `wins` is 1 if the value has a majority of two rows or more at some key, which a typo seldom
-- has.
-- In:  :options, as voted_options.sql gives them.
-- Out: a row for each shape (`n`, `key_rows`, `top`, `wins`): how many options have it (`copies`),
--      the sum and maximum of their values' rows over all keys (`value_rows`, `commonest`), and
--      the sum of each option's fraction of its value's rows (`value_parts`).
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
