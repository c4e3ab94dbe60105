-- Gives each group's value in one share column, or in one intersection of such columns.
-- In:  :groups, as groups.sql gives them.
-- Out: a row for each group, in order of `group_id`: `value_id` from 0, and the value's terms as
--      text.
SELECT dense_rank() OVER (ORDER BY :terms) - 1 AS value_id, :texts
FROM :groups AS g
ORDER BY group_id
