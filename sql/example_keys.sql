-- Picks the keys to show: those with the largest options short of a majority, or else the largest.
-- In:  :options, as voted_options.sql gives them.
-- Out: for each of :keys such keys, a row for each of its :most largest options: the key's `place`
--      from 1, `key_rows`, `top`, its number of options (`choices`), the option's `n` rows, and the
--      key and value as text.
WITH options AS (
    SELECT * FROM :options AS o
),
telling AS (
    SELECT :key, max(CASE WHEN 2 * n <= key_rows THEN n ELSE 0 END) AS rival, key_rows
    FROM options
    GROUP BY :key, key_rows
    ORDER BY rival DESC, key_rows DESC, :key
    LIMIT :keys
),
numbered AS (
    SELECT :key, row_number() OVER (ORDER BY rival DESC, key_rows DESC, :key) AS place FROM telling
)
SELECT place, key_rows, top, choices, n, :texts
FROM (
    SELECT
        o.*, k.place,
        count(*) OVER (PARTITION BY k.place) AS choices,
        row_number() OVER (PARTITION BY k.place ORDER BY o.n DESC, o.y) AS size_rank
    FROM options AS o
    JOIN numbered AS k ON :same_key
) AS o
WHERE size_rank <= :most
ORDER BY place, size_rank
