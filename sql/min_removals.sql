-- Counts the fewest rows to remove so that one dependency alone holds.
-- The caller passes a rule's right side as :key, and so measures the reversed dependency.
-- In:  :patterns, the dependency's terms with a row count `n`.
-- Out: one row: `min_removals`, the rows outside the largest option of each key.
SELECT coalesce(sum(removals), 0) AS min_removals
FROM (
    SELECT sum(n) - max(n) AS removals
    FROM (SELECT :sides, sum(n) AS n FROM :patterns AS p WHERE :applies GROUP BY :sides) AS pairs
    GROUP BY :key
) AS per_key
