-- For one dependency and one right-hand column: how many kept patterns differ from a clear majority
-- of the input. It must be none.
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
