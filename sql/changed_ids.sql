-- Counts the rows that a stage removed, added and changed, by their ids. An id may repeat.
-- In:  :stages, the rows of two stages, with their `id`, a hash `content`, and `is_later` as 0 or 1.
-- Out: one row with the three counts. Rows of one id that are left without an equal count as
--      changed, as far as both stages have such rows.
WITH by_content AS (
    SELECT id, count(*) - sum(is_later) AS earlier, sum(is_later) AS later
    FROM :stages AS b
    GROUP BY id, content
    HAVING count(*) <> 2 * sum(is_later)
),
by_id AS (
    SELECT id, sum(greatest(earlier - later, 0)) AS lost, sum(greatest(later - earlier, 0)) AS found
    FROM by_content
    GROUP BY id
)
SELECT sum(lost - least(lost, found)), sum(found - least(lost, found)), sum(least(lost, found))
FROM by_id
