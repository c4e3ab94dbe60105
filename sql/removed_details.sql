-- Explains, for each pattern that loses rows, why they are removed.
-- The caller adds a LEFT JOIN for the kept option of each dependency.
-- In:  :patterns, from pattern_plan.sql, with `loses` (0 or 1) and the facts that the texts cite.
-- Out: a row for each such pattern: its terms, a short `reason` and a sentence of `detail`.
SELECT :terms, :reason AS reason, :detail AS detail
FROM :patterns AS p
WHERE p.loses = 1
