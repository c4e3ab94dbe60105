-- Numbers the groups, which are the combinations of the share columns' values, in sorted order.
-- In:  :patterns, as patterns.sql gives them, or single rows in that form with n = 1.
-- Out: a row for each group: its terms, its `n` rows, and `group_id` from 0.
SELECT :terms, n, row_number() OVER (ORDER BY one, :terms) - 1 AS group_id
FROM (SELECT one, :terms, CAST(sum(n) AS BIGINT) AS n FROM :patterns AS p GROUP BY one, :terms) AS counted
