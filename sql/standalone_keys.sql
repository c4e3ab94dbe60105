-- Finds the keys at which one dependency is broken, as part of the `check --sql` query.
-- In:  :source, the user's table, under its own column names.
-- Out: a row for each such key: its terms, and its number of options (`choices`).
SELECT :key, count(*) AS choices
FROM (SELECT DISTINCT :definitions FROM :source AS r WHERE :applies) AS pairs
GROUP BY :key
HAVING count(*) > 1
