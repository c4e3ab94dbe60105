-- For the patterns that lose rows: why, in a sentence.
-- The caller adds a LEFT JOIN for the kept option of each dependency.
SELECT :terms, :reason AS reason, :detail AS detail
FROM :patterns AS p
WHERE p.loses = 1
