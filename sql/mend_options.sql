-- Counts the votes.
-- In:  :ballots, a row for each pattern and rule: the key k0, k1, ... has this `value` in `n` rows.
-- Out: a row for each rule, key and value. A key with a missing part or a placeholder has no vote.
SELECT rule, :key, value, CAST(sum(n) AS BIGINT) AS n
FROM :ballots AS b
WHERE is_whole
GROUP BY rule, :key, value
