-- Counts each class's kept rows, for --id, where the draw and not the plan decides that.
-- In:  :classified, the kept rows with their `class_id`, from classified.sql.
-- Out: a row for each class that keeps any: `class_id`, and its `n` kept rows.
SELECT class_id, count(*) AS n FROM :classified AS r GROUP BY class_id
