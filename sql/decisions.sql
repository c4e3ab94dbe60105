-- For one dependency: every option of every contested key, and what became of it.
SELECT :number AS rule_id, o.option_id, :rule AS c0, :key AS c1, :option AS c2, o.n AS c3,
    f.rows_after AS c4, :note AS c5
FROM :options AS o
JOIN :outcomes AS f ON f.option_id = o.option_id
