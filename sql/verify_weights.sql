-- Sums a column of weights by group, to check --reweight.
-- In:  :source, rows with a `new_weight`; :groups, as groups.sql gives them.
-- Out: a row for each group that has rows: `group_id`, the `n` rows with a weight, their `total`,
--      the `smallest`, the `largest`, and the sum of their `squares`, in a :unit that keeps it finite.
SELECT
    g.group_id,
    count(new_weight) AS n,
    sum(new_weight) AS total,
    min(new_weight) AS smallest,
    max(new_weight) AS largest,
    sum(power(new_weight / :unit, 2)) AS squares
FROM (SELECT new_weight, :definitions FROM :source AS r) AS p
JOIN :groups AS g ON :same_group
GROUP BY g.group_id
