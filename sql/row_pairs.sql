-- Lists the pairs of rows that conflict under one rule.
-- In:  :conflicting, rows with `row_id`, `key_id` and `option_id`, and as text their `key_text`,
--      `value_text` and `own_id`, the value of --id.
-- Out: a row for each pair: both positions (from 1), the rule, the key, both values and both ids.
SELECT
    least(a.row_id, b.row_id) + 1 AS first_row,
    greatest(a.row_id, b.row_id) + 1 AS second_row,
    :rule AS dependency,
    a.key_text AS key,
    CASE WHEN a.row_id < b.row_id THEN a.value_text ELSE b.value_text END AS first_value,
    CASE WHEN a.row_id < b.row_id THEN b.value_text ELSE a.value_text END AS second_value,
    CASE WHEN a.row_id < b.row_id THEN a.own_id ELSE b.own_id END AS first_id,
    CASE WHEN a.row_id < b.row_id THEN b.own_id ELSE a.own_id END AS second_id
FROM :conflicting AS a
JOIN :conflicting AS b ON a.key_id = b.key_id AND :is_pair
