-- The rows, protected rows and weight of each group, counted afresh.
SELECT
    g.group_id,
    CAST(sum(p.n) AS BIGINT) AS n,
    CAST(sum(CASE WHEN :protected THEN p.n ELSE 0 END) AS BIGINT) AS protected,
    sum(p.n * TRY_CAST(:weight AS DOUBLE)) AS weight
FROM :patterns AS p
JOIN :groups AS g ON :same_group
GROUP BY g.group_id
