-- How many keys of the result still have several values. It must be none.
SELECT count(*)
FROM (
    SELECT 1 AS broken
    FROM (SELECT DISTINCT :sides FROM :patterns AS p WHERE :applies) AS pairs
    GROUP BY :key
    HAVING count(*) > 1
) AS broken_keys
