-- Finds the values that are common in a sample of the input, and absent from one of the result.
-- In:  :cells, a row for each sampled cell: its column's `position`, its `value`, and `is_after`.
-- Out: a row for each of the commonest such values.
SELECT position, value, count(*) AS n
FROM :cells AS c
WHERE value IS NOT NULL
GROUP BY position, value
HAVING max(is_after) = 0 AND count(*) >= :least
ORDER BY n DESC, position, value
LIMIT :most
