-- How many rows of each class a draw over whole groups has kept.
SELECT class_id, count(*) AS n FROM :classified AS r GROUP BY class_id
