-- Tells which rows of one stage are still there in a later one. If an id has 3 rows and then 2, its
-- first 2 stay.
-- In:  :earlier and :later, the rows of the two stages, with their `id`.
-- Out: each row of :earlier, with `stays`.
SELECT
    e.*,
    row_number() OVER (PARTITION BY e.id ORDER BY e.row_id) <= coalesce(l.n, 0) AS stays
FROM :earlier AS e
LEFT JOIN (SELECT id, count(*) AS n FROM :later AS l GROUP BY id) AS l
    ON l.id IS NOT DISTINCT FROM e.id
