-- For one dependency: how many pairs of rows conflict, without forming them.
SELECT coalesce(sum(n * earlier), 0)
FROM (
    SELECT CAST(n AS DECIMAL(19, 0)) AS n,
        CAST(sum(n) OVER (PARTITION BY key_id ORDER BY option_id) - n AS DECIMAL(19, 0)) AS earlier
    FROM :options AS o
) AS counted
