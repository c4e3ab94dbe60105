-- Counts the rows that have a share's value exactly as written, as part of the `check --sql`
-- query.
-- In:  :source, the user's table, under its own column names.
-- Out: one row: the count.
SELECT count(*) FROM :source AS r WHERE :certain
