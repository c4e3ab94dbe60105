-- For one dependency: the keys that have several options, and the rows of each option.
WITH pairs AS (
    SELECT :sides, CAST(sum(n) AS BIGINT) AS n FROM :patterns AS p WHERE :applies GROUP BY :sides
),
contested AS (
    SELECT :key FROM pairs GROUP BY :key HAVING count(*) > 1
)
SELECT
    o.*,
    dense_rank() OVER (ORDER BY :own_key) - 1 AS key_id,
    row_number() OVER (ORDER BY :own_sides) - 1 AS option_id
FROM pairs AS o
JOIN contested AS k ON :same_key
