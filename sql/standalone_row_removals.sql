-- Compares the rows that one row rule removes with --max-removed, for the `check --sql` query.
-- Of the rows that it :applies to, :spared stay at each key: 1 under a unique key, and 0 under a
-- condition, which has no key.
-- In:  :source, the user's table, under its own column names.
-- Out: one row: `excess`, above 0 if more rows must go than are allowed.
SELECT :excess AS excess
FROM (
    SELECT
        CAST(sum(n) AS DECIMAL(38, 0)) AS total,
        CAST(sum(applies * (n - :spared)) AS DECIMAL(38, 0)) AS removals
    FROM (
        SELECT applies, count(*) AS n
        FROM (SELECT :applies AS applies, :definitions FROM :source AS r) AS evaluated
        GROUP BY applies, :key
    ) AS per_key
) AS totals
