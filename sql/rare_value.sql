-- Finds a rare true value among the exceptions. It wins at no key and is no misspelling, and
--   - it loses to different winners at many keys, whereas a typo belongs to one true value; or
--   - it repeats at its key, and most of the exceptions are of that kind.
-- In:  :exceptions, as spelt_exceptions.sql and then near_spellings.sql give them.
-- Out: at most one row, with the commonest such value.
WITH unexplained AS (
    SELECT
        e.*,
        sum(CASE WHEN n >= :many AND NOT wins_elsewhere THEN n ELSE -n END) OVER () > 0
            AS mostly_repeat
    FROM :exceptions AS e
    WHERE NOT is_misspelt
)
SELECT own_text, sum(n) AS own_rows
FROM unexplained
WHERE NOT wins_elsewhere AND n < top
GROUP BY own_text, mostly_repeat
HAVING mostly_repeat OR (count(*) >= :many_keys AND count(DISTINCT winner_text) > 1)
ORDER BY own_rows DESC, own_text
LIMIT 1
