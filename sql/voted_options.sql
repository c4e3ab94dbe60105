-- Counts the rows of each option and of its key, for one left side and one right-hand term.
-- Unlike options.sql, it includes keys with one option. :counts is the condition for a row to
-- vote.
-- In:  :rows, patterns or single rows, with the terms and a count `n`.
-- Out: a row for each option: the key's terms, the value `y`, its `n` rows, the key's `key_rows`,
--      and `top`, the rows of the key's largest option.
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
