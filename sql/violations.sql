-- Measures how badly one dependency is broken, and how much of that is spelling or missing keys.
-- In:  :options, as options.sql gives them; :normal, the normal forms of their right side.
-- Out: one row: the broken keys, their rows, and the fewest rows to remove; the keys at which two
--      options differ only in case, spaces or Unicode form, and the removals that this causes; and
--      the rows with a NULL in their key.
WITH per_form AS (
    SELECT key_id, sum(n) AS n, max(n) AS largest, count(*) AS choices, sum(missing) AS missing
    FROM (
        SELECT key_id, n, CASE WHEN :key_is_missing THEN n END AS missing, :normal FROM :options AS o
    ) AS formed
    GROUP BY key_id, :normal_names
),
per_key AS (
    SELECT
        sum(n) AS n, max(largest) AS largest, max(n) AS largest_form, max(choices) AS spellings,
        sum(missing) AS missing
    FROM per_form
    GROUP BY key_id
)
SELECT
    count(*) AS violating_keys,
    coalesce(sum(n), 0) AS rows_involved,
    coalesce(sum(n - largest), 0) AS min_removals,
    count(CASE WHEN spellings > 1 THEN 1 END) AS keys_with_spellings,
    coalesce(sum(largest_form - largest), 0) AS removals_for_spellings,
    coalesce(sum(missing), 0) AS rows_missing_key
FROM per_key
