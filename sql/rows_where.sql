-- A few rows to name in an error.
SELECT p.row_id, :cells
FROM (SELECT r.*, :definitions FROM :source AS r) AS p
WHERE :condition
ORDER BY p.row_id
LIMIT :most
