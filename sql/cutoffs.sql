-- A stratum that keeps some of its rows keeps its first buckets. Find the bucket where it stops.
-- Counting from the last bucket down needs none of the rows that are not at risk.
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
