-- Finds the first :most rows that meet :condition, to name in an error.
-- In:  :source, the table's rows.
-- Out: a row for each: `row_id` and the cells to show.
SELECT p.row_id, :cells
FROM (SELECT r.*, :definitions FROM :source AS r) AS p
WHERE :condition
ORDER BY p.row_id
LIMIT :most
