-- The combinations of the share columns' values, numbered in the order of the values.
SELECT :terms, n, row_number() OVER (ORDER BY one, :terms) - 1 AS group_id
FROM (SELECT one, :terms, CAST(sum(n) AS BIGINT) AS n FROM :patterns AS p GROUP BY one, :terms) AS counted
