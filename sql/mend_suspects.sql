-- Asks which cell of a disagreeing row is to blame, since the error may be in the key.
-- In:  :disputes, as mend_disputes.sql gives them; :ballots of their patterns; :accepted; :roles.
-- Out: a row for each pattern and cell of a rule that it breaks, with the best other value for it
--      (`candidate`), its `gain` in agreeing cells over the present value, and whether it `is_clear`
--      of other candidates.
--
-- An agreeing cell counts 1,000, and each agreeing rule 1 more: a typo that was made twice is a key
-- that agrees with itself, but only the true value is also the winner of the reverse rule.
WITH cells AS (
    SELECT DISTINCT d.pattern, r.cell FROM :disputes AS d JOIN :roles AS r ON r.rule = d.rule
),
-- A slot is a cell in one rule. `own` is the cell's value; the other columns are the rest of the
-- ballot, with a 0 in the cell's place.
slots AS (
    SELECT b.pattern, r.cell, r.neighbour, r.rule, r.place, :own AS own, :rest
    FROM :ballots AS b
    JOIN :roles AS r ON r.rule = b.rule
    JOIN cells AS c ON c.pattern = b.pattern AND c.cell = r.cell
),
fillings AS (
    SELECT f.*, count(*) OVER (PARTITION BY rule, place, :rest_names) AS choices
    FROM (
        SELECT r.rule, r.place, :own AS own, :rest, b.n, b.key_rows
        FROM :accepted AS b
        JOIN :roles AS r ON r.rule = b.rule
    ) AS f
),
-- A slot that very many values would fill, as a state fits thousands of zip codes, proposes none.
loose AS (
    SELECT s.*
    FROM slots AS s
    JOIN (SELECT DISTINCT rule, place, :rest_names FROM fillings WHERE choices > :most) AS f
        ON :same_slot
),
proposed AS (
    SELECT s.pattern, s.cell, s.own, f.own AS candidate, s.neighbour, f.rule, f.n, f.key_rows
    FROM slots AS s
    JOIN fillings AS f ON :same_slot AND f.choices <= :most
),
candidates AS (
    SELECT pattern, cell, candidate FROM proposed
    UNION
    SELECT pattern, cell, own FROM loose
),
agreeing AS (
    SELECT * FROM proposed
    UNION ALL
    SELECT s.pattern, s.cell, s.own, c.candidate, s.neighbour, f.rule, f.n, f.key_rows
    FROM loose AS s
    JOIN candidates AS c ON c.pattern = s.pattern AND c.cell = s.cell
    JOIN fillings AS f ON :same_slot AND f.own = c.candidate
),
supported AS (
    SELECT
        pattern, cell, candidate,
        candidate = own AS is_own,
        count(DISTINCT neighbour) * 1000 + count(*) AS support,
        max(n) AS votes,
        max_by(key_rows, n * 1000000 - rule) AS voters
    FROM agreeing
    GROUP BY pattern, cell, own, candidate
),
best AS (
    SELECT
        pattern, cell,
        max(CASE WHEN is_own THEN support ELSE 0 END) AS held,
        max(CASE WHEN is_own THEN 0 ELSE support END) AS support
    FROM supported
    GROUP BY pattern, cell
),
chosen AS (
    SELECT
        b.pattern, b.cell, b.held, b.support, count(s.candidate) AS ties,
        max(s.candidate) AS candidate, max(s.votes) AS votes, max(s.voters) AS voters
    FROM best AS b
    LEFT JOIN supported AS s
        ON s.pattern = b.pattern AND s.cell = b.cell AND s.support = b.support AND NOT s.is_own
    GROUP BY b.pattern, b.cell, b.held, b.support
),
-- Some value that was not proposed may agree with all the loose slots.
unnamed AS (
    SELECT pattern, cell, count(DISTINCT neighbour) * 1000 + count(*) AS support
    FROM loose
    GROUP BY pattern, cell
)
SELECT
    c.pattern, c.cell, b.candidate, b.votes, b.voters,
    greatest(coalesce(b.support, 0), coalesce(u.support, 0)) - coalesce(b.held, 0) AS gain,
    coalesce(b.ties = 1 AND b.support > coalesce(u.support, 0), FALSE) AS is_clear
FROM cells AS c
LEFT JOIN chosen AS b ON b.pattern = c.pattern AND b.cell = c.cell
LEFT JOIN unnamed AS u ON u.pattern = c.pattern AND u.cell = c.cell
