-- Names the values that count as true: a key's clear winner, and any loser too large for a typo.
-- In:  :keys and :losers, as mend_keys.sql and mend_losers.sql give them; :facts, the sizes of the
--      losers that are too large.
-- Out: a row for each such value, with `n` of its key's `key_rows`. A key `is_decided` if it has a
--      winner and no such rival. It `fills` gaps unless most of its rows have one.
--      A winner has 2 rows or more, and twice the runner-up's.
WITH judged AS (
    SELECT l.*, f.n IS NOT NULL AS is_fact
    FROM :losers AS l
    LEFT JOIN :facts AS f
        ON f.rule = l.rule AND f.n = l.n AND f.top = l.top AND f.key_rows = l.key_rows
),
contested AS (
    SELECT rule, :key, max(n) AS second, count(CASE WHEN is_fact THEN 1 END) AS facts
    FROM judged
    GROUP BY rule, :key
)
SELECT
    k.rule, :own_key, k.winner AS value, k.top AS n, k.key_rows,
    FALSE AS is_fact,
    coalesce(c.facts, 0) = 0 AS is_decided,
    k.gaps <= :most_gaps * k.key_rows AS fills
FROM :keys AS k
LEFT JOIN contested AS c ON :same_key
WHERE k.top > greatest(k.placeholders, 1) AND (k.top >= 2 * coalesce(c.second, 0) OR c.facts > 0)
UNION ALL
SELECT rule, :key, value, n, key_rows, TRUE, FALSE, FALSE FROM judged WHERE is_fact
