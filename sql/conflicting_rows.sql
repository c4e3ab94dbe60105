-- Finds the rows that are in a conflict under one dependency.
-- In:  :source, the table's rows; :options, as options.sql gives them.
-- Out: a row for each such row, as row_pairs.sql takes it.
SELECT p.row_id, o.key_id, o.option_id, :texts
FROM (SELECT r.*, :definitions FROM :source AS r) AS p
JOIN :options AS o ON :same_option
