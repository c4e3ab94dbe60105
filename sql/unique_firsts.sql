-- Keeps the first of the rows that have the same key and kind. The others could do no better.
-- In:  :contenders, as unique_contenders.sql gives them, with the key as k0, k1, ...
-- Out: a row for each key and `kind`, with the `row_id` of that first row.
SELECT :key, kind, min(row_id) AS row_id
FROM :contenders AS c
WHERE outranked_by IS NULL
GROUP BY :key, kind
