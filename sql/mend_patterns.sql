-- Groups the rows by the columns and expressions that the rules use.
-- In:  :source, the table's rows.
-- Out: a row for each combination t0, t1, ..., with its number `pattern`, its `n` rows and the
--      position of the first.
SELECT row_number() OVER (ORDER BY one) AS pattern, counted.*
FROM (
    SELECT 1 AS one, :terms, count(*) AS n, min(row_id) AS first_row
    FROM (SELECT row_id, :definitions FROM :source AS r) AS evaluated
    GROUP BY :terms
) AS counted
