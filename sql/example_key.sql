-- Picks one key to show: that with the largest option short of a majority, or else the largest.
-- In:  :options, as voted_options.sql gives them.
-- Out: a row for each of its :most largest options: `key_rows`, `top`, the key's number of options
--      (`choices`), the option's `n` rows, and the key and value as text.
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
