-- Compares a group's share with :numerator / :denominator, as part of the `check --sql` query.
-- In:  :source, the user's table, under its own column names.
-- Out: one row: `excess`, above 0 if the group is over that share and below 0 if under it.
SELECT
    CAST(sum(inside) AS DECIMAL(38, 0)) * :denominator
    - CAST(count(*) AS DECIMAL(38, 0)) * :numerator AS excess
FROM (SELECT :member AS inside FROM :source AS r) AS evaluated
