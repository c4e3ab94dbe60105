-- Finds each unit's commonest :value that is not missing, and of several the first as text.
-- In:  :source, rows with a `unit`, each of which stands for `n`.
-- Out: a row for each unit that has a value: `unit`, the `commonest`, and how many `kinds` it has.
SELECT
    unit,
    min_by(own, STRUCT(-n AS rarity, CAST(own AS TEXT) AS spelling)) AS commonest,
    count(*) AS kinds
FROM (
    SELECT unit, own, sum(n) AS n
    FROM (SELECT unit, :value AS own, n FROM :source AS r) AS valued
    WHERE own IS NOT NULL
    GROUP BY unit, own
) AS counted
GROUP BY unit
