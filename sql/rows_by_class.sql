-- Counts each class's removed rows, for --id, where the draw and not the plan decides that.
-- In:  :classified, the removed rows with their `class_id`, from classified.sql.
-- Out: a row for each class that loses any: `class_id`, and its `n` removed rows.
SELECT class_id, count(*) AS n FROM :classified AS r GROUP BY class_id
