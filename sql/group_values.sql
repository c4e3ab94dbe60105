-- For one share column or intersection: the value of each group, numbered and as text.
SELECT dense_rank() OVER (ORDER BY :terms) - 1 AS value_id, :texts
FROM :groups AS g
ORDER BY group_id
