-- Sets each losing value beside its key's winner, for near_spellings.sql.
-- In:  :options and :keys, as mend_options.sql and mend_keys.sql give them; :patterns, for texts.
-- Out: a row for each rule, key and losing value. `second` is the rows of the key's largest loser.
--      A value `is_rare` if it wins nowhere, and yet loses to different winners at many keys.
WITH losers AS (
    SELECT o.*, k.key_rows, k.top, k.winner, max(o.n) OVER (PARTITION BY o.rule, :own_key) AS second
    FROM :options AS o
    JOIN :keys AS k ON :same_key
    WHERE k.top < k.key_rows AND o.value > 0 AND o.value <> k.winner
),
winners AS (
    SELECT DISTINCT rule, winner FROM :keys AS k WHERE 2 * top > key_rows
),
recurring AS (
    SELECT rule, value
    FROM losers
    WHERE second < top
    GROUP BY rule, value
    HAVING count(*) >= :many_keys AND min(winner) <> max(winner)
)
SELECT
    l.*,
    w.winner IS NOT NULL AS wins_elsewhere,
    w.winner IS NULL AND r.value IS NOT NULL AS is_rare,
    -- In a tie the winner is arbitrary, so nothing may depend on its spelling.
    CASE WHEN l.second < l.top THEN :own_text END AS own_text,
    :winner_text AS winner_text
FROM losers AS l
LEFT JOIN winners AS w ON w.rule = l.rule AND w.winner = l.value
LEFT JOIN recurring AS r ON r.rule = l.rule AND r.value = l.value
JOIN :patterns AS own ON own.pattern = l.value
JOIN :patterns AS won ON won.pattern = l.winner
