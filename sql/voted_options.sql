-- For one left side and one right-hand term `y`: each option's rows, beside those of its key.
WITH pairs AS (
    SELECT :key, :value AS y, CAST(sum(n) AS BIGINT) AS n
    FROM :rows AS p
    WHERE :counts
    GROUP BY :key, :value
),
keys AS (
    SELECT :key, CAST(sum(n) AS BIGINT) AS key_rows, max(n) AS top FROM pairs GROUP BY :key
)
SELECT o.*, k.key_rows, k.top
FROM pairs AS o
JOIN keys AS k ON :same_key
