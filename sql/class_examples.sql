-- One row of each of some classes, to name in an error.
SELECT row_id, :cells
FROM (
    SELECT r.*, row_number() OVER (PARTITION BY class_id ORDER BY row_id) AS place
    FROM :classified AS r
    WHERE class_id IN (:wanted)
) AS ranked
WHERE place = 1
ORDER BY row_id
