-- The commonest value that wins at no key and yet loses to different winners at many keys. A typo
-- belongs to one true value, so this is a rare true value.
-- In:  :exceptions, as spelt_exceptions.sql and then near_spellings.sql give them.
-- Out: at most one row, with that value.
SELECT own_text, count(*) AS keys
FROM :exceptions AS e
WHERE NOT wins_elsewhere AND NOT is_misspelt AND n < top
GROUP BY own_text
HAVING count(*) >= :many_keys AND count(DISTINCT winner_text) > 1
ORDER BY keys DESC, own_text
LIMIT 1
