-- Lists the rows that compete for unique keys, each with the class that the other rules give it.
-- The caller may add a LEFT JOIN for each key's repeated values.
-- In:  :source, the rows that meet every condition; :kinds, each pattern with that class as `kind`.
-- Out: a row for each row that :competes: `row_id`, `kind`, its :keys, and `outranked_by`, the
--      number of the first rule under which --prefer puts another row before it, or NULL.
SELECT p.row_id, q.kind, :keys, CAST(:outranked_by AS INT) AS outranked_by
FROM (SELECT r.*, :definitions FROM :source AS r) AS p
JOIN :kinds AS q ON :same_pattern
WHERE :competes
