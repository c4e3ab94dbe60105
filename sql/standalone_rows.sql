-- Lists the rows that break a rule: the query of `check --sql` in its window-function form.
-- It needs the subquery because window functions cannot stand in a WHERE clause.
-- In:  :source, the user's table, under its own column names.
-- Out: each such row, with one more column that names the first rule it breaks.
SELECT *
FROM (SELECT r.*, :reason FROM :source AS r) AS checked
WHERE :reason_column IS NOT NULL
