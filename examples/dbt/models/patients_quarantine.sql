-- The other rows, each with its reason.
SELECT * FROM {{ ref('patients_gate') }} WHERE _rsrepair_reason IS NOT NULL
