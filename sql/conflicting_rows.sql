-- Finds the rows that are in a conflict under one dependency.
-- In:  :source, the table's rows; :options, as options.sql gives them.
-- Out: a row for each such row: `row_id`, its terms, `key_id`, `option_id` and, with --id,
--      `own_id`.
SELECT p.*, o.key_id, o.option_id
FROM (SELECT r.row_id, :definitions FROM :source AS r) AS p
JOIN :options AS o ON :same_option
