-- Part of the query of `check --sql`: how many rows have a share's value just as it is written.
SELECT count(*) FROM :source AS r WHERE :certain
