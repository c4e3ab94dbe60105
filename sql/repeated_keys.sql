-- Finds the values of a unique key that several rows have.
-- In:  :source, rows of the table, from which :definitions computes the key as k0, k1, ...
-- Out: a row for each such value: k0, k1, ..., its `n` rows, and the `row_id` of its `first_row`.
SELECT :key, count(*) AS n, min(row_id) AS first_row
FROM (SELECT row_id, :definitions FROM :source AS r WHERE :applies) AS keyed
GROUP BY :key
HAVING count(*) > 1
