-- Labels each pattern with everything that decides its class.
-- The caller adds a LEFT JOIN for each dependency's options.
-- In:  :patterns, as patterns.sql gives them; :groups, as groups.sql gives them.
-- Out: each pattern with `group_id`, `weight` (-1 if not a number), `protected`, and its option id
--      in each dependency: o0, o1, ..., which is -1 where it has no conflict.
SELECT
    p.*,
    g.group_id,
    coalesce(TRY_CAST(:weight AS DOUBLE), -1) AS weight,
    :protected AS protected,
    :choices
FROM :patterns AS p
JOIN :groups AS g ON :same_group
