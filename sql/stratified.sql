-- Each row at risk with its bucket, as in classified.sql, and the facts about its stratum.
SELECT r.row_id, r.draw, r.draw & 1023 AS bucket, q.*
FROM :at_risk AS r
JOIN :plan AS q ON q.stratum = r.stratum
