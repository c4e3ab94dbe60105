-- Finds the first row of each class in :wanted, to name in an error.
-- In:  :classified, the table's rows with their `class_id`, from classified.sql.
-- Out: a row for each of those classes: `row_id` and the cells to show.
SELECT row_id, :cells
FROM (
    SELECT r.*, row_number() OVER (PARTITION BY class_id ORDER BY row_id) AS place
    FROM :classified AS r
    WHERE class_id IN (:wanted)
) AS ranked
WHERE place = 1
ORDER BY row_id
