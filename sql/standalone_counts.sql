-- Part of the query of `check --sql`: the total, and the rows that one share is about.
SELECT
    CAST(count(*) AS DECIMAL(38, 0)) AS total,
    CAST(count(CASE WHEN :member THEN 1 END) AS DECIMAL(38, 0)) AS members
FROM :source AS r
