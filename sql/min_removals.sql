-- The fewest rows to remove for one dependency alone.
SELECT coalesce(sum(removals), 0) AS min_removals
FROM (
    SELECT sum(n) - max(n) AS removals
    FROM (SELECT :sides, sum(n) AS n FROM :patterns AS p WHERE :applies GROUP BY :sides) AS pairs
    GROUP BY :key
) AS per_key
