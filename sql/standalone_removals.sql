-- Part of the query of `check --sql`: above 0 if one dependency removes more than --max-removed.
SELECT :excess AS excess
FROM (
    SELECT
        CAST(sum(key_rows) AS DECIMAL(38, 0)) AS total,
        CAST(sum(applies * (key_rows - largest)) AS DECIMAL(38, 0)) AS removals
    FROM (
        SELECT applies, sum(n) AS key_rows, max(n) AS largest
        FROM (
            SELECT applies, :sides, count(*) AS n
            FROM (SELECT :applies AS applies, :definitions FROM :source AS r) AS evaluated
            GROUP BY applies, :sides
        ) AS pairs
        GROUP BY applies, :key
    ) AS per_key
) AS totals
