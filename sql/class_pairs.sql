-- Lists the pairs of classes that conflict under one dependency: same key, different options.
-- In:  :classes, as classes.sql gives them.
-- Out: a row for each pair, once: the class ids `one` and `other`.
SELECT a.class_id AS one, b.class_id AS other
FROM (SELECT class_id, :key AS key_id, :option AS option_id FROM :classes AS c WHERE :key >= 0) AS a
JOIN (SELECT class_id, :key AS key_id, :option AS option_id FROM :classes AS c WHERE :key >= 0) AS b
    ON a.key_id = b.key_id AND a.option_id < b.option_id
