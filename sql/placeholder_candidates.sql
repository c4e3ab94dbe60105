-- Lists the values of one expression that match a regular expression, and a sample of its others.
-- In:  :rows, any rows with a count `n` on which :value can be computed.
-- Out: a row for each of at most :most values, with the caller's :number for the expression.
SELECT :number AS term, spelling, regexp_like(spelling, :pattern) AS is_match, n
FROM (
    SELECT CAST(:value AS TEXT) AS spelling, CAST(sum(n) AS BIGINT) AS n FROM :rows AS r GROUP BY 1
) AS spellings
WHERE spelling IS NOT NULL
ORDER BY is_match DESC, md5(spelling)
LIMIT :most
