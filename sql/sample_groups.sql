-- Counts the groups in the first 100,000 rows, to refuse shares on an identifier early.
-- In:  :source, the table's rows.
-- Out: one row: the number of distinct values of :terms.
SELECT count(*)
FROM (SELECT DISTINCT :terms FROM (SELECT :definitions FROM :source AS r LIMIT 100000) AS head) AS seen
