-- Each row with the plan for its class, and a seeded draw that falls in one of 1,024 buckets.
SELECT :columns, p.row_id, p.draw, p.draw & 1023 AS bucket, :facts
FROM (SELECT r.*, :definitions, :draw AS draw FROM :source AS r) AS p
JOIN :plan AS q ON :same_pattern
