-- A class that keeps some of its rows keeps its first buckets. Find the bucket where it stops.
WITH buckets AS (
    SELECT class_id, keep, bucket, count(*) AS n
    FROM :classified AS r
    WHERE keep > 0 AND keep < class_rows
    GROUP BY class_id, keep, bucket
),
running AS (
    SELECT *, sum(n) OVER (PARTITION BY class_id ORDER BY bucket) AS through FROM buckets
),
stops AS (
    SELECT class_id, bucket, CAST(keep - (through - n) AS BIGINT) AS still_needed
    FROM running
    WHERE through >= keep AND through - n < keep
)
SELECT
    q.*,
    coalesce(s.bucket, CASE WHEN q.keep = 0 THEN -1 ELSE 1024 END) AS last_bucket,
    coalesce(s.still_needed, 0) AS still_needed
FROM :plan AS q
LEFT JOIN stops AS s ON s.class_id = q.class_id
