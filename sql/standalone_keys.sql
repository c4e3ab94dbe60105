-- Part of the query of `check --sql`: the keys of one dependency that have several values.
SELECT :key, count(*) AS choices
FROM (SELECT DISTINCT :definitions FROM :source AS r WHERE :applies) AS pairs
GROUP BY :key
HAVING count(*) > 1
