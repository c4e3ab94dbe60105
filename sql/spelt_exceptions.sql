-- A dependency's losing options, each beside its key's winner. In a tie, a value that wins at some
-- other key counts as the winner.
-- In:  :options, as voted_options.sql gives them.
-- Out: a row for each losing option, with its text, the winner's, and whether it `wins_elsewhere`.
WITH options AS (
    SELECT * FROM :options AS o
),
winners AS (
    SELECT DISTINCT y AS winning FROM options WHERE n > 1 AND 2 * n > key_rows
),
contested AS (
    SELECT o.*, CAST(y AS TEXT) AS own_text, winning IS NOT NULL AS wins_elsewhere
    FROM options AS o
    LEFT JOIN winners AS w ON w.winning = o.y
    WHERE n < key_rows
)
SELECT 0 AS rule, ranked.*
FROM (
    SELECT
        c.*,
        first_value(own_text)
            OVER (PARTITION BY :key ORDER BY n DESC, wins_elsewhere DESC, own_text) AS winner_text
    FROM contested AS c
) AS ranked
WHERE own_text <> winner_text
