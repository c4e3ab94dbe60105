-- Recounts each group from patterns, so that verification does not rely on the classes.
-- In:  :patterns, those of the kept rows or of the input; :groups, as groups.sql gives them.
-- Out: a row for each group that has rows: `group_id`, `n` rows, `protected` rows and total
--      `weight`.
SELECT
    g.group_id,
    CAST(sum(p.n) AS BIGINT) AS n,
    CAST(sum(CASE WHEN :protected THEN p.n ELSE 0 END) AS BIGINT) AS protected,
    coalesce(sum(p.n * TRY_CAST(:weight AS DOUBLE)), 0) AS weight
FROM :patterns AS p
JOIN :groups AS g ON :same_group
GROUP BY g.group_id
