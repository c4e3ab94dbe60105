-- For one dependency: pairs of conflicting rows, by their positions from 1.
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
