-- Asks which cell of a disagreeing row is to blame, since the error may be in the key.
-- In:  :disputes, as mend_disputes.sql gives them; :ballots of their patterns; :accepted; :roles.
-- Out: a row for each pattern and cell of a broken rule for which another value would agree with
--      more of the row: that `candidate`, its `gain`, and whether it `is_clear` of other candidates.
--
-- Under `zip -> city, county`, let zip 10 be (Leeds, North) and zip 20 be (Rye, South). In the row
-- (10, Rye, South), the zip has two slots: (?, Rye) and (?, South). The accepted values fill both
-- with 20, so 20 gains two cells. Leeds for the city, or North for the county, gains only one.
-- A slot's `neighbour` is a bit that stands for its other side, so that bits count distinct cells.
--
-- An agreeing cell counts 1,000, and each agreeing rule 1 more: a typo that was made twice is a key
-- that agrees with itself, but only the true value is also the winner of the reverse rule.
WITH cells AS (
    SELECT d.pattern, r.cell FROM :disputes AS d JOIN :roles AS r ON r.rule = d.rule
),
-- A slot is a cell in one rule. `own` is the cell's value; the other columns are the rest of the
-- ballot, with a 0 in the cell's place.
slots AS (
    SELECT b.pattern, r.cell, r.neighbour, r.rule, r.place, :own AS own, :rest
    FROM :ballots AS b
    JOIN :roles AS r ON r.rule = b.rule
    WHERE EXISTS (SELECT 1 FROM cells AS c WHERE c.pattern = b.pattern AND c.cell = r.cell)
),
fillings AS (
    SELECT r.rule, r.place, :own AS own, :rest, b.n, b.key_rows
    FROM :accepted AS b
    JOIN :roles AS r ON r.rule = b.rule
),
-- A slot that very many values would fill, as a state fits thousands of zip codes, proposes none.
crowded AS (
    SELECT rule, place, :rest_names
    FROM fillings
    GROUP BY rule, place, :rest_names
    HAVING count(*) > :most
),
loose AS (
    SELECT s.* FROM slots AS s JOIN crowded AS f ON :same_slot
),
proposed AS (
    SELECT s.pattern, s.cell, s.own, f.own AS candidate, s.neighbour, f.rule, f.n, f.key_rows
    FROM (SELECT s.* FROM slots AS s WHERE NOT EXISTS (SELECT 1 FROM crowded AS f WHERE :same_slot)) AS s
    JOIN fillings AS f ON :same_slot
),
candidates AS (
    SELECT pattern, cell, candidate
    FROM proposed AS p
    WHERE EXISTS (SELECT 1 FROM loose AS s WHERE s.pattern = p.pattern AND s.cell = p.cell)
    UNION
    SELECT pattern, cell, own FROM loose
),
-- DISTINCT makes the engine do this join first. The other order is quadratic.
tried AS (
    SELECT DISTINCT s.*, c.candidate
    FROM loose AS s
    JOIN candidates AS c ON c.pattern = s.pattern AND c.cell = s.cell
),
agreeing AS (
    SELECT * FROM proposed
    UNION ALL
    SELECT s.pattern, s.cell, s.own, s.candidate, s.neighbour, f.rule, f.n, f.key_rows
    FROM tried AS s
    JOIN fillings AS f ON :same_slot AND f.own = s.candidate
    UNION ALL
    -- Candidate 0 stands for any value that was not proposed: it may agree with all loose slots.
    SELECT pattern, cell, NULL, 0, neighbour, rule, 0, 0 FROM loose
),
supported AS (
    SELECT
        pattern, cell, candidate,
        coalesce(max(own) = candidate, FALSE) AS is_own,
        CAST(bit_count(bit_or(neighbour)) AS BIGINT) * 1000 + count(*) AS support,
        max(n) AS votes,
        max_by(key_rows, n * 1000000 - rule) AS voters
    FROM agreeing
    GROUP BY pattern, cell, candidate
),
-- Of the candidates with the most support, these are the highest code and the lowest.
best AS (
    SELECT
        pattern, cell,
        max(CASE WHEN is_own THEN 0 ELSE support END)
            - max(CASE WHEN is_own THEN support ELSE 0 END) AS gain,
        max_by(candidate, support * :past_codes + candidate) AS highest,
        max_by(candidate, support * :past_codes - candidate) AS lowest,
        max_by(votes, support) AS votes,
        max_by(voters, support) AS voters
    FROM supported
    GROUP BY pattern, cell
)
SELECT
    pattern, cell, highest AS candidate, votes, voters, gain,
    lowest = highest AND highest > 0 AS is_clear
FROM best
WHERE gain > 0
