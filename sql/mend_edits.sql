-- Picks the cells that the votes would change.
-- In:  :disputes and :suspects, as mend_disputes.sql and mend_suspects.sql give them; :roles, a row
--      for each cell of each rule.
-- Out: a row for each pattern and cell, with the `candidate` for it, the broken `rule`, the votes,
--      and the `doubt`. Only an edit whose doubt is :settled is made.
--
-- A right side takes its key's winner if no other value for a cell of the key would agree with more
-- of the row. A key's cell takes another value if that agrees with two more cells, and no other cell
-- of its broken rules has as much to gain. Where neither is to blame, the winner is proposed.
--
-- A role's `place` is -1 for the right side. A `gain` counts 1,000 for each agreeing cell, give or
-- take a few for agreeing rules, so over 1,500 means two cells.
WITH involved AS (
    SELECT
        s.pattern, s.cell, s.candidate, s.gain, s.is_clear, r.editable, d.rule, d.is_noisy,
        r.place < 0 AND s.candidate = d.winner AS takes_winner,
        d.votes AS winner_votes, d.voters AS winner_voters, d.doubt AS winner_doubt,
        s.votes, s.voters,
        max(CASE WHEN r.place < 0 THEN 0 ELSE s.gain END)
            OVER (PARTITION BY d.pattern, d.rule) AS gain_of_key,
        count(*) OVER (PARTITION BY d.pattern, d.rule ORDER BY s.gain DESC) AS as_likely
    FROM :disputes AS d
    JOIN :roles AS r ON r.rule = d.rule
    JOIN :suspects AS s ON s.pattern = d.pattern AND s.cell = r.cell
    -- A spelling agrees with some other key by chance, so it is no reason to edit a row's key.
    WHERE r.place < 0 OR d.pattern NOT IN (SELECT pattern FROM :disputes AS own WHERE is_spelling)
),
reasons AS (
    SELECT
        pattern, cell, candidate, rule, takes_winner,
        CASE WHEN takes_winner THEN winner_votes ELSE votes END AS votes,
        CASE WHEN takes_winner THEN winner_voters ELSE voters END AS voters,
        CASE
            WHEN takes_winner THEN winner_doubt
            WHEN is_noisy = 1 THEN :settled
            ELSE :other_key
        END AS doubt,
        max(CASE WHEN takes_winner AND gain_of_key <= 0 THEN 1 ELSE 0 END)
            OVER (PARTITION BY pattern, cell) = 1
            OR (gain > 1500 AND max(as_likely) OVER (PARTITION BY pattern, cell) = 1) AS is_to_blame
    FROM involved
    WHERE editable = 1 AND is_clear
),
blamed AS (
    SELECT pattern, cell, candidate, rule, takes_winner, votes, voters, doubt
    FROM reasons
    WHERE is_to_blame
),
unblamed AS (
    SELECT
        d.pattern, r.cell, d.winner AS candidate, d.rule, TRUE AS takes_winner, d.votes, d.voters,
        greatest(d.doubt, :either_cell) AS doubt
    FROM :disputes AS d
    JOIN :roles AS r ON r.rule = d.rule AND r.place < 0 AND r.editable = 1
    WHERE NOT EXISTS (SELECT 1 FROM blamed AS b WHERE b.pattern = d.pattern AND b.rule = d.rule)
)
SELECT pattern, cell, candidate, rule, votes, voters, doubt
FROM (
    SELECT
        e.*,
        row_number() OVER (
            PARTITION BY pattern, cell ORDER BY doubt, takes_winner DESC, votes DESC, rule
        ) AS preference
    FROM (SELECT * FROM blamed UNION ALL SELECT * FROM unblamed) AS e
) AS ranked
WHERE preference = 1
