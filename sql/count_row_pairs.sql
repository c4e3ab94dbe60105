-- Counts the pairs of rows that conflict under one dependency, without forming them.
-- In:  :options, as options.sql gives them.
-- Out: one row: the count.
SELECT coalesce(sum(n * earlier), 0)
FROM (
    SELECT CAST(n AS DECIMAL(19, 0)) AS n,
        CAST(sum(n) OVER (PARTITION BY key_id ORDER BY option_id) - n AS DECIMAL(19, 0)) AS earlier
    FROM :options AS o
) AS counted
