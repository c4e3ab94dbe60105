-- Finds the bucket at which each stratum has kept enough rows.
-- A stratum is a class, or with --id several, and keeps its lowest buckets. Counting from the
-- highest bucket down needs only the rows that at_risk.sql gives.
-- In:  :classified, rows with their `bucket`, `stratum`, its size `stratum_rows` and its quota
--      `keep`; :plan, a row for each pattern or for each stratum, with `stratum` and `keep`.
-- Out: each row of :plan with `last_bucket` (-1 keeps no row, 1024 all), and `still_needed`, the
--      rows to keep of that bucket.
WITH buckets AS (
    SELECT stratum, bucket, max(stratum_rows - keep) AS lose, count(*) AS n
    FROM :classified AS r
    WHERE keep > 0 AND keep < stratum_rows
    GROUP BY stratum, bucket
),
running AS (
    SELECT *, sum(n) OVER (PARTITION BY stratum ORDER BY bucket DESC) AS through FROM buckets
),
stops AS (
    SELECT stratum, bucket, CAST(through - lose AS BIGINT) AS still_needed
    FROM running
    WHERE through >= lose AND through - n < lose
)
SELECT
    q.*,
    coalesce(s.bucket, CASE WHEN q.keep = 0 THEN -1 ELSE 1024 END) AS last_bucket,
    coalesce(s.still_needed, 0) AS still_needed
FROM :plan AS q
LEFT JOIN stops AS s ON s.stratum = q.stratum
