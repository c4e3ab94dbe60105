-- Finds each key's commonest value. Gaps and placeholders do not vote, but are counted.
-- In:  :options, as mend_options.sql gives them.
-- Out: a row for each rule and key with two votes or more: the `winner` has `top` of `key_rows`.
SELECT
    rule, :key,
    CAST(sum(CASE WHEN value > 0 THEN n ELSE 0 END) AS BIGINT) AS key_rows,
    CAST(sum(CASE WHEN value = 0 THEN n ELSE 0 END) AS BIGINT) AS gaps,
    CAST(sum(CASE WHEN value < 0 THEN n ELSE 0 END) AS BIGINT) AS placeholders,
    max(CASE WHEN value > 0 THEN n ELSE 0 END) AS top,
    max_by(value, CASE WHEN value > 0 THEN n ELSE 0 END) AS winner
FROM :options AS o
GROUP BY rule, :key
HAVING sum(CASE WHEN value > 0 THEN n ELSE 0 END) > 1
