-- Counts the rows of each pattern (a distinct combination of the rules' terms) in one scan.
-- The constant `one` gives later steps something to group and order by when they have no terms.
-- In:  :source, the table's rows, from which :definitions computes the terms.
-- Out: a row for each pattern: `one`, the terms t0, t1, ..., and its `n` rows.
SELECT 1 AS one, :terms, count(*) AS n
FROM (SELECT :definitions FROM :source AS r) AS evaluated
GROUP BY :terms
