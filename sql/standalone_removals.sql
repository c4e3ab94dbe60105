-- Compares the rows that one dependency must lose with --max-removed, for the `check --sql` query.
-- In:  :source, the user's table, under its own column names.
-- Out: one row: `excess`, above 0 if more rows must go than are allowed.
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
