-- Measures how badly one dependency is broken, and how much of that is spelling or missing keys.
-- In:  :options, as options.sql gives them.
-- Out: one row: the broken keys, their rows, the fewest rows to remove, the keys at which two
--      options differ only in case, spaces or Unicode form, and the rows with a NULL in their key.
SELECT
    count(*) AS violating_keys,
    coalesce(sum(n), 0) AS rows_involved,
    coalesce(sum(n - largest), 0) AS min_removals,
    coalesce(sum(CASE WHEN spellings < choices THEN 1 END), 0) AS keys_with_spellings,
    coalesce(sum(missing), 0) AS rows_missing_key
FROM (
    SELECT
        sum(n) AS n,
        max(n) AS largest,
        count(*) AS choices,
        count(DISTINCT :folded) AS spellings,
        sum(CASE WHEN :key_is_missing THEN n END) AS missing
    FROM :options AS o
    GROUP BY key_id
) AS per_key
