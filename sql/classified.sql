-- Joins each row to its class's plan, and hashes it into one of 1,024 buckets.
-- In:  :source, the table's rows, or some of them; :plan, a row for each pattern, as
--      pattern_plan.sql or cutoffs.sql gives it.
-- Out: a row for each source row: its columns, `row_id`, seeded hash `draw`, `bucket`, and the
--      columns of the plan that :facts names.
SELECT :columns, p.row_id, p.draw, p.draw & 1023 AS bucket, :facts
FROM (SELECT r.*, :definitions, :draw AS draw FROM :source AS r) AS p
JOIN :plan AS q ON :same_pattern
