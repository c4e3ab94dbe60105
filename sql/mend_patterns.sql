-- The combinations of the rules' terms, each with a number and with the first row that has it.
SELECT row_number() OVER (ORDER BY one) AS pattern, counted.*
FROM (
    SELECT 1 AS one, :terms, count(*) AS n, min(row_id) AS first_row
    FROM (SELECT row_id, :definitions FROM :source AS r) AS evaluated
    GROUP BY :terms
) AS counted
