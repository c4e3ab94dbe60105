-- Finds the placeholders that are scattered as errors are: outvoted at many keys, and at most of
-- those that have them. A 0 is left out, as it may as well be a true amount.
-- In:  :options and :keys, as mend_options.sql and mend_keys.sql give them; :patterns, for texts.
-- Out: a row for each rule and such `value`.
SELECT l.rule, l.value
FROM :options AS l
JOIN :keys AS k ON :same_key
JOIN :patterns AS own ON own.pattern = -l.value
WHERE l.value < 0 AND NOT regexp_like(:own_text, '^ *0([.]0+)? *$')
GROUP BY l.rule, l.value
HAVING count(CASE WHEN l.n < k.top THEN 1 END) >= greatest(:many_keys, count(*) / 2)
