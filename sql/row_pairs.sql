-- Lists the pairs of rows that conflict under one dependency.
-- In:  :conflicting, all or some of the rows that conflicting_rows.sql gives.
-- Out: a row for each pair: both positions (from 1), the dependency, the key, both right sides
--      and, with --id, both ids.
SELECT
    least(a.row_id, b.row_id) + 1 AS first_row,
    greatest(a.row_id, b.row_id) + 1 AS second_row,
    :rule AS dependency,
    :key AS key,
    CASE WHEN a.row_id < b.row_id THEN :one_value ELSE :other_value END AS first_value,
    CASE WHEN a.row_id < b.row_id THEN :other_value ELSE :one_value END AS second_value,
    :ids
FROM :conflicting AS a
JOIN :conflicting AS b ON a.key_id = b.key_id AND a.option_id < b.option_id
