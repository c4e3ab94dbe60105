-- depends_on: {{ ref("patients_repaired") }}
-- Made by: rsrepair check patients_repaired --not-null zip --unique id --fd "zip -> city"
--   --require "language IN ('English', 'Spanish')" --sql
SELECT
  r.*,
  CASE
    WHEN (
      r.zip IS NULL
    )
    THEN 'not null: zip'
    WHEN (
      NOT (
        r.language IN ('English', 'Spanish')
      )
    )
    THEN 'require: language IN (''English'', ''Spanish'')'
    WHEN (
      u0.copies > 1 AND NOT r.id IS NULL
    )
    THEN 'unique: id'
    WHEN d0.choices > 1
    THEN 'zip -> city'
  END AS _rsrepair_reason
FROM patients_repaired AS r
LEFT JOIN (
  SELECT
    t0,
    COUNT(*) AS copies
  FROM (
    SELECT
      r.id AS t0
    FROM patients_repaired AS r
  ) AS evaluated
  GROUP BY
    t0
  HAVING
    COUNT(*) > 1
) AS u0
  ON r.id IS NOT DISTINCT FROM u0.t0
LEFT JOIN (
  SELECT
    t0,
    COUNT(*) AS choices
  FROM (
    SELECT DISTINCT
      r.zip AS t0,
      r.city AS t1
    FROM patients_repaired AS r
  ) AS pairs
  GROUP BY
    t0
  HAVING
    COUNT(*) > 1
) AS d0
  ON r.zip IS NOT DISTINCT FROM d0.t0
WHERE
  (
    (
      r.zip IS NULL
    ) OR (
      NOT (
        r.language IN ('English', 'Spanish')
      )
    )
  )
  OR (
    (
      u0.copies > 1 AND NOT r.id IS NULL
    ) OR d0.choices > 1
  )
