-- Bundles the keys that have a choice between the same kinds, so that the search sees few keys.
-- With c + 1 kinds to choose from, there are c bundles of 1 key, c of 2, c of 4, and so on. Whole
-- bundles can then split the keys between the kinds in any way. For a choice of two, 10 keys make
-- bundles of 1, 2, 4 and 3, some of which add up to each number from 0 to 10.
-- The keys of a choice get the places c, c + 1, ...; a bundle is a run of `size` places, where size
-- is the power of two at or below place / c. With c = 1, place 1 is alone, 2-3 and 4-7 are bundles.
-- In:  :firsts, as unique_firsts.sql gives them. :signature tells a key's set of kinds.
-- Out: each `row_id` of :firsts as `marked_id`, with its `bundle`, or -1 if its key has no choice.
WITH choices AS (
    SELECT :key, count(*) - 1 AS c, :signature AS signature, min(row_id) AS first_row
    FROM :firsts AS f
    GROUP BY :key
    HAVING count(*) > 1
),
placed AS (
    SELECT *, c - 1 + row_number() OVER (PARTITION BY signature ORDER BY :draw, first_row) AS place
    FROM choices
),
sized AS (
    SELECT *, CAST(power(2, floor(log2((place + 0.5) / c))) AS BIGINT) AS size FROM placed
),
bundles AS (
    SELECT :key, dense_rank() OVER (ORDER BY signature, place - place % size) - 1 AS bundle
    FROM sized
)
SELECT f.row_id AS marked_id, coalesce(b.bundle, -1) AS bundle
FROM :firsts AS f
LEFT JOIN bundles AS b ON :same_key
