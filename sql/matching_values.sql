-- The distinct values of one expression whose text matches a regular expression.
-- In:  :rows, any rows on which :value can be computed.
-- Out: a row for each such value, with the caller's :number for the expression.
SELECT :number AS term, spelling
FROM (SELECT DISTINCT CAST(:value AS TEXT) AS spelling FROM :rows AS r) AS spellings
WHERE regexp_like(spelling, :pattern)
