-- Pairs each value that is gone with the kept values of its column that are about as long.
-- In:  :cells, each with a column's `position` and a kept `value`; :gone, with a
--      number in `rule`, the `position`, and the value in `own_text`.
-- Out: the pairs, as near_spellings.sql takes them.
SELECT g.rule, g.own_text, k.value AS winner_text, FALSE AS wins_elsewhere
FROM (SELECT DISTINCT position, value FROM :cells AS c) AS k
JOIN :gone AS g ON k.position = g.position
WHERE abs(length(g.own_text) - length(k.value)) <= 2
