-- The query of `check --sql` with window functions, which cannot stand in a WHERE clause.
SELECT *
FROM (SELECT r.*, :reason FROM :source AS r) AS checked
WHERE :reason_column IS NOT NULL
