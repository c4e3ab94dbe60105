-- Counts each class's rows by their value in one more column.
-- In:  :classified, rows with their `class_id`, as classified.sql gives them; :value, the text of
--      that column.
-- Out: a row for each class and value: `class_id`, `value`, its `value_id` from 0, and `n` rows.
SELECT class_id, value, dense_rank() OVER (ORDER BY value) - 1 AS value_id, n
FROM (
    SELECT class_id, value, count(*) AS n
    FROM (SELECT class_id, :value AS value FROM :classified AS r) AS valued
    GROUP BY class_id, value
) AS counted
