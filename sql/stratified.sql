-- Joins each row that may be removed to the plan for its stratum (see cutoffs.sql).
-- In:  :at_risk, as at_risk.sql gives them; :plan, a row for each stratum, with its quota or
--      cutoff.
-- Out: a row for each row at risk: `row_id`, `draw`, `bucket` as in classified.sql, and the plan's
--      columns.
SELECT r.row_id, r.draw, r.draw & 1023 AS bucket, q.*
FROM :at_risk AS r
JOIN :plan AS q ON q.stratum = r.stratum
