-- Finds the options that differ from their key's majority, for one dependency and right-hand term.
-- A majority is a value, not NULL, in at least :numerator / :denominator of the key's rows.
-- In:  :options, as options.sql gives them.
-- Out: a row for each such option: its `option_id`.
WITH votes AS (
    SELECT key_id, option_id, :value AS value,
        CAST(sum(n) OVER (PARTITION BY key_id, :value) AS DECIMAL(19, 0)) AS value_rows,
        CAST(sum(n) OVER (PARTITION BY key_id) AS DECIMAL(19, 0)) AS key_rows
    FROM :options AS o
),
judged AS (
    SELECT key_id, option_id,
        CASE WHEN value IS NOT NULL AND value_rows * :denominator >= key_rows * :numerator
            THEN 1 ELSE 0 END AS wins
    FROM votes
)
SELECT option_id
FROM (SELECT *, max(wins) OVER (PARTITION BY key_id) AS decided FROM judged) AS counted
WHERE wins < decided
