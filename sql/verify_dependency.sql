-- Counts the keys at which the kept rows still break one dependency.
-- In:  :patterns, the patterns of the kept rows.
-- Out: one row: the count, which must be 0.
SELECT count(*)
FROM (
    SELECT 1 AS broken
    FROM (SELECT DISTINCT :sides FROM :patterns AS p WHERE :applies) AS pairs
    GROUP BY :key
    HAVING count(*) > 1
) AS broken_keys
