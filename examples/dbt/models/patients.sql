-- The largest table that passes the tests in schema.yml, with each language at its share.
SELECT * EXCLUDE (_rsrepair_reason) FROM {{ ref('patients_gate') }} WHERE _rsrepair_reason IS NULL
