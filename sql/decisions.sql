-- Lists what became of each option of one dependency, for --decisions.
-- In:  :options, as options.sql gives them; :outcomes, each `option_id` with its `rows_after` and
--      the `bits` that :note puts in words.
-- Out: a row for each option: `rule_id` and `option_id` to sort by, then as c0 to c5 the rule,
--      key, option, rows before, rows after, and the kinds of decision at the key.
SELECT :number AS rule_id, o.option_id, :rule AS c0, :key AS c1, :option AS c2, o.n AS c3,
    f.rows_after AS c4, :note AS c5
FROM :options AS o
JOIN :outcomes AS f ON f.option_id = o.option_id
