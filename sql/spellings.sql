-- Counts the spellings of one text column, and finds the usual one for each normal form.
-- In:  :source, the table's rows; :value, the column; :normal, the normal form of `own`.
-- Out: a row for each spelling `own`, with its `n` rows and its `normal` form; and for that form
--      its `value_rows`, its `usual` spelling with `usual_rows`, and a `donor` row that has it.
--      Of equally common spellings, the usual one has no spare spaces, and then mixed case.
SELECT
    own, n, normal,
    CAST(sum(n) OVER (PARTITION BY normal) AS BIGINT) AS value_rows,
    first_value(own) OVER ranked AS usual,
    first_value(n) OVER ranked AS usual_rows,
    first_value(first_row) OVER ranked AS donor
FROM (
    SELECT counted.*, :normal AS normal
    FROM (
        SELECT own, count(*) AS n, min(row_id) AS first_row
        FROM (SELECT row_id, :value AS own FROM :source AS r) AS cells
        GROUP BY own
    ) AS counted
) AS formed
WHERE normal IS NOT NULL
WINDOW ranked AS (
    PARTITION BY normal
    ORDER BY n DESC, length(own), CASE WHEN own IN (lower(own), upper(own)) THEN 1 ELSE 0 END, own
)
