-- Finds the :most keys of one dependency that cost the most rows, with their largest options.
-- In:  :options, as options.sql gives them.
-- Out: a row for each of up to :most options of a key: the key's rows, fewest `removals` and
--      number of options (`choices`), then the option's `n` rows and both sides as text.
WITH worst AS (
    SELECT key_id, sum(n) AS key_rows, sum(n) - max(n) AS removals, count(*) AS choices
    FROM :options AS o
    GROUP BY key_id
    ORDER BY removals DESC, key_id
    LIMIT :most
),
ranked AS (
    SELECT o.*, w.key_rows, w.removals, w.choices,
        row_number() OVER (PARTITION BY o.key_id ORDER BY o.n DESC, o.option_id) AS place
    FROM :options AS o
    JOIN worst AS w ON o.key_id = w.key_id
)
SELECT key_id, key_rows, removals, choices, n, :texts
FROM ranked
WHERE place <= :most
ORDER BY removals DESC, key_id, place
