-- Picks up to :most removed rows to show, taking the reasons in turn.
-- In:  :classified, the removed rows with their `reason_id`, from classified.sql.
-- Out: a row for each: `row_id`, the `reason` as text, and the cells to show.
SELECT row_id, reason, :cells
FROM (
    SELECT r.*, row_number() OVER (PARTITION BY reason_id ORDER BY row_id) AS place, :reason AS reason
    FROM :classified AS r
) AS ranked
ORDER BY place, reason_id
LIMIT :most
