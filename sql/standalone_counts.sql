-- Part of the query of `check --sql`: above 0 if a group is over its share, below 0 if under it.
SELECT
    CAST(sum(inside) AS DECIMAL(38, 0)) * :denominator
    - CAST(count(*) AS DECIMAL(38, 0)) * :numerator AS excess
FROM (SELECT :member AS inside FROM :source AS r) AS evaluated
