-- Each pattern with its group, weight, protection, and its key and option in each dependency.
-- The caller adds a LEFT JOIN for each dependency's options.
SELECT
    p.*,
    g.group_id,
    coalesce(TRY_CAST(:weight AS DOUBLE), -1) AS weight,
    :protected AS protected,
    :choices
FROM :patterns AS p
JOIN :groups AS g ON :same_group
