-- The vote. For each rule and key, the options that count as true: a clear winner, and any option
-- that is too large for a typo. `settled` keys have a winner and no such rival.
WITH options AS (
    SELECT rule, :key, value, CAST(sum(n) AS BIGINT) AS n
    FROM :ballots AS b
    WHERE is_whole
    GROUP BY rule, :key, value
),
-- Missing values do not vote, but are counted.
present AS (
    SELECT *
    FROM (
        SELECT o.*, sum(CASE WHEN value = 0 THEN n ELSE 0 END) OVER (PARTITION BY rule, :key) AS gaps
        FROM options AS o
    ) AS counted
    WHERE value > 0
),
ranked AS (
    SELECT
        o.*,
        CAST(sum(n) OVER (PARTITION BY rule, :key) AS BIGINT) AS key_rows,
        max(n) OVER (PARTITION BY rule, :key) AS top,
        row_number() OVER (PARTITION BY rule, :key ORDER BY n DESC, value) AS place
    FROM present AS o
),
rules AS (
    SELECT
        rule,
        sum(n) AS shared,
        sum(CASE WHEN place > 1 THEN n ELSE 0 END) AS errors,
        coalesce(median(CASE WHEN place = 1 AND key_rows >= 2 * :many THEN 1e0 - top / key_rows END), 0) AS typical,
        sum(CASE WHEN place > 1 AND n < :many THEN n ELSE 0 END) AS scattered
    FROM ranked
    WHERE key_rows > 1
    GROUP BY rule
),
-- The error rate of the rule's other keys. The median keeps facts at many keys from hiding each
-- other, and a fifth of an error in 20 rows keeps a few clean rows from proving a rate of 0. A rival
-- is measured against the small options alone, as other rivals may be facts too.
rated AS (
    SELECT
        o.*,
        n / key_rows AS part,
        least(
            (errors - (key_rows - top) + 2e-1) / (shared - key_rows + 20),
            2 * typical + 2e-1 / (shared - key_rows + 20) + :least_rate,
            CASE WHEN n >= :rival * top THEN 2 * (scattered + 2e-1) / (shared + 20) ELSE 1 END
        ) AS rate
    FROM ranked AS o
    JOIN rules AS r USING (rule)
    WHERE key_rows > 1
),
-- A fact is the only rival of a key's winner, in bulk, or else too large for the binomial tail of
-- steps/exceptions.py.
judged AS (
    SELECT
        o.*,
        CASE
            WHEN place = 2 AND n + top = key_rows AND n >= :bulk AND n >= :rival * top THEN TRUE
            WHEN n >= :many AND place > 1 AND part >= :times * rate THEN
                ln(2 / sqrt(2 * pi() * n * (1 - part)))
                - n * ln(part / rate) - (key_rows - n) * ln((1 - part) / (1 - rate)) < ln(:unlikely)
            ELSE FALSE
        END AS is_fact
    FROM rated AS o
),
by_key AS (
    SELECT
        o.*,
        max(CASE WHEN place > 1 THEN n ELSE 0 END) OVER (PARTITION BY rule, :key) AS second,
        max(CASE WHEN is_fact THEN 1 ELSE 0 END) OVER (PARTITION BY rule, :key) AS has_fact
    FROM judged AS o
)
SELECT rule, :key, value, n, key_rows, is_fact, has_fact = 0 AS settled, gaps <= :most_gaps * key_rows AS fills
FROM by_key
WHERE is_fact OR (place = 1 AND n >= 2 AND (n >= 2 * second OR has_fact = 1))
