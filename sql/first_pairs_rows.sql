-- The few conflicting rows that are enough to form a listing of `most` pairs.
SELECT *
FROM (
    SELECT c.*, row_number() OVER (PARTITION BY option_id ORDER BY row_id) AS place,
        option_id - min(option_id) OVER (PARTITION BY key_id) AS option_place
    FROM :conflicting AS c
    WHERE key_id < :most
) AS ranked
ORDER BY key_id, place, option_place
LIMIT 2 * :most
