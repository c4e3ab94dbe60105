-- A code for each value of one term: the number of a pattern that has it.
SELECT :term AS value, min(pattern) AS code
FROM :patterns AS p
WHERE :term IS NOT NULL
GROUP BY :term
