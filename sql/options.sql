-- Lists one dependency's options: the right sides at each key that has more than one.
-- In:  :patterns, as patterns.sql gives them.
-- Out: a row for each option: the terms of both sides, its `n` rows, and `key_id` and `option_id`,
--      each numbered from 0 across the dependency in sorted order.
WITH pairs AS (
    SELECT :sides, CAST(sum(n) AS BIGINT) AS n FROM :patterns AS p WHERE :applies GROUP BY :sides
),
contested AS (
    SELECT :key FROM pairs GROUP BY :key HAVING count(*) > 1
)
SELECT
    o.*,
    dense_rank() OVER (ORDER BY :own_key) - 1 AS key_id,
    CAST(row_number() OVER (ORDER BY :own_sides) - 1 AS INT) AS option_id
FROM pairs AS o
JOIN contested AS k ON :same_key
