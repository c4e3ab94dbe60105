-- The one pass over the rows: how often each combination of the rules' terms occurs.
-- The constant gives later steps something to group and order by when they have no terms.
SELECT 1 AS one, :terms, count(*) AS n
FROM (SELECT :definitions FROM :source AS r) AS evaluated
GROUP BY :terms
