-- The key with the largest losing option, or else the largest key, with its largest options.
WITH options AS (
    SELECT * FROM :options AS o
),
telling AS (
    SELECT :key
    FROM options
    ORDER BY CASE WHEN 2 * n <= key_rows THEN n ELSE 0 END DESC, key_rows DESC, :key
    LIMIT 1
)
SELECT o.key_rows, o.top, count(*) OVER () AS choices, o.n, :texts
FROM options AS o
JOIN telling AS k ON :same_key
ORDER BY o.n DESC, o.y
LIMIT :most
