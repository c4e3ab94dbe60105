-- Gives each kept row its weight for --reweight.
-- In:  :source, the kept rows; :groups, as groups.sql gives them; :factors, each `group_id` with
--      its `factor`; :cap, the largest weight.
-- Out: a row for each kept row: its columns, `row_id` and `new_weight`.
SELECT :columns, p.row_id, CASE WHEN :weight * f.factor > :cap THEN :cap ELSE :weight * f.factor END AS new_weight
FROM (SELECT r.*, :definitions FROM :source AS r) AS p
JOIN :groups AS g ON :same_group
JOIN :factors AS f ON f.group_id = g.group_id
