-- Explains, for each pattern that loses rows, why they are removed.
-- The caller adds a LEFT JOIN for the kept option of each dependency.
-- In:  :patterns, those patterns from pattern_plan.sql, with the facts that the texts cite.
-- Out: a row for each: its terms, its `reason_id`, a short `reason` and a sentence of `detail`.
SELECT :terms, p.reason_id, :reason AS reason, :detail AS detail
FROM :patterns AS p
