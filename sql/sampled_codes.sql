-- Samples up to :most rows in a random but repeatable order, and hashes their values.
-- In:  :source, the table's rows.
-- Out: a row for each sampled row: h0, h1, ..., a hash of each term, or -1 where it is missing.
SELECT :codes
FROM (SELECT r.*, :draw AS draw FROM :source AS r) AS p
WHERE draw % :row_stride = 0 AND :key_drawn
ORDER BY draw
LIMIT :most
