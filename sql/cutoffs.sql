-- A stratum that keeps some of its rows keeps its first buckets. Find the bucket where it stops.
WITH buckets AS (
    SELECT stratum, keep, bucket, count(*) AS n
    FROM :classified AS r
    WHERE keep > 0 AND keep < stratum_rows
    GROUP BY stratum, keep, bucket
),
running AS (
    SELECT *, sum(n) OVER (PARTITION BY stratum ORDER BY bucket) AS through FROM buckets
),
stops AS (
    SELECT stratum, bucket, CAST(keep - (through - n) AS BIGINT) AS still_needed
    FROM running
    WHERE through >= keep AND through - n < keep
)
SELECT
    q.*,
    coalesce(s.bucket, CASE WHEN q.keep = 0 THEN -1 ELSE 1024 END) AS last_bucket,
    coalesce(s.still_needed, 0) AS still_needed
FROM :plan AS q
LEFT JOIN stops AS s ON s.stratum = q.stratum
