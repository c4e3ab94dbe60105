-- A few removed rows for each reason.
SELECT row_id, reason, :cells
FROM (
    SELECT r.*, row_number() OVER (PARTITION BY reason_id ORDER BY row_id) AS place, :reason AS reason
    FROM :classified AS r
) AS ranked
ORDER BY place, reason_id
LIMIT :most
