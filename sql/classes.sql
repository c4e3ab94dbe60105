-- Patterns with the same labels are interchangeable. All rows in no conflict are summed here.
SELECT :labels, n, row_number() OVER (ORDER BY :labels) - 1 AS class_id
FROM (SELECT :labels, CAST(sum(n) AS BIGINT) AS n FROM :labelled AS l GROUP BY :labels) AS counted
