-- The cells to edit. A right side takes its key's winner if no other value for a cell of the key
-- would agree with more of the row. A key's cell takes another value if that agrees with two more
-- cells, and no other cell of its disputed rules has as much to gain.
WITH involved AS (
    SELECT
        s.*, r.editable, r.place < 0 AS is_right, d.winner,
        max(CASE WHEN r.place < 0 THEN 0 ELSE s.gain END)
            OVER (PARTITION BY d.pattern, d.rule) AS gain_of_key,
        count(*) OVER (PARTITION BY d.pattern, d.rule ORDER BY s.gain DESC) AS as_likely
    FROM :disputes AS d
    JOIN :roles AS r ON r.rule = d.rule
    JOIN :suspects AS s ON s.pattern = d.pattern AND s.cell = r.cell
)
SELECT pattern, cell, candidate, rule, votes, voters
FROM involved
WHERE editable = 1 AND is_clear AND gain > 0
GROUP BY pattern, cell, candidate, rule, votes, voters, gain
HAVING max(CASE WHEN is_right AND candidate = winner AND gain_of_key <= 0 THEN 1 ELSE 0 END) = 1
    OR (gain > 1500 AND max(as_likely) = 1)
