-- Gives each value of one term a code: the number of a pattern that has it.
-- In:  :patterns, as mend_patterns.sql gives them.
-- Out: a row for each value, with its `code` and its `n` rows. A placeholder's code is negative.
SELECT
    :term AS value,
    CASE WHEN bool_or(:is_placeholder) THEN -min(pattern) ELSE min(pattern) END AS code,
    CAST(sum(n) AS BIGINT) AS n
FROM :patterns AS p
WHERE :term IS NOT NULL
GROUP BY :term
