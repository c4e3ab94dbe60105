-- Counts the kept patterns that overrule a majority, for one dependency and right-hand term.
-- A majority is a value, not NULL, in at least :numerator / :denominator of its key's input rows.
-- In:  :given, the patterns of the input; :kept, those of the kept rows.
-- Out: one row: the count, which must be 0.
WITH votes AS (
    SELECT :sides, CAST(sum(n) AS DECIMAL(19, 0)) AS votes
    FROM :given AS p
    WHERE :applies
    GROUP BY :sides
),
winners AS (
    SELECT *
    FROM (SELECT v.*, sum(votes) OVER (PARTITION BY :key) AS cast_votes FROM votes AS v) AS summed
    WHERE :value IS NOT NULL
        AND votes * :denominator >= CAST(cast_votes AS DECIMAL(19, 0)) * :numerator
)
SELECT count(*)
FROM :kept AS p
JOIN winners AS w ON :same_key
WHERE :applies AND NOT (:same_value)
