-- Finds the repeated values of a unique key, as part of the `check --sql` query.
-- In:  :source, the user's table, under its own column names.
-- Out: a row for each such value: its terms, and its number of rows (`copies`).
SELECT :key, count(*) AS copies
FROM (SELECT :definitions FROM :source AS r) AS evaluated
GROUP BY :key
HAVING count(*) > 1
