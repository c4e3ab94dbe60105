-- Picks a few conflicting rows that are enough to list :most pairs, to keep the self-join small.
-- In:  :conflicting, as row_pairs.sql takes them.
-- Out: up to 2 * :most of those rows, each with its `place` in its option (from 1) and that
--      option's `option_place` in its key (from 0).
SELECT *
FROM (
    SELECT c.*, row_number() OVER (PARTITION BY option_id ORDER BY row_id) AS place,
        option_id - min(option_id) OVER (PARTITION BY key_id) AS option_place
    FROM :conflicting AS c
    WHERE key_id < :most
) AS ranked
ORDER BY key_id, place, option_place
LIMIT 2 * :most
