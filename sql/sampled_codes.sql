-- A sample in a random but repeatable order, with a hash for each cell and -1 for a missing one.
SELECT :codes
FROM (SELECT r.*, :draw AS draw FROM :source AS r) AS p
WHERE draw % :row_stride = 0 AND :key_drawn
ORDER BY draw
LIMIT :most
