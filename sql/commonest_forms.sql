-- Finds the commonest form of each value, where values that look different are equal: CEDAR and
-- Cedar under a collation, or 1 day and 24 hours.
-- In:  :source, the table's rows.
-- Out: a row for each value, in that form.
SELECT value
FROM (
    SELECT f.*, row_number() OVER (PARTITION BY value ORDER BY n DESC, form) AS place
    FROM (
        SELECT :value AS value, md5(CAST(:value AS TEXT)) AS form, count(*) AS n
        FROM :source AS r
        GROUP BY 1, 2
    ) AS f
) AS ranked
WHERE place = 1
