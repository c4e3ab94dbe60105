SELECT
  r.*,
  CASE WHEN d0.choices > 1 THEN 'zip -> city' END AS _rsrepair_reason
FROM {{ ref('patients') }} AS r
LEFT JOIN (
  SELECT
    t0,
    COUNT(*) AS choices
  FROM (
    SELECT DISTINCT
      r.zip AS t0,
      r.city AS t1
    FROM {{ ref('patients') }} AS r
  ) AS pairs
  GROUP BY
    t0
  HAVING
    COUNT(*) > 1
) AS d0
  ON r.zip IS NOT DISTINCT FROM d0.t0
WHERE
  d0.choices > 1
