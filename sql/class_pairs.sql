-- Lists the pairs of classes that conflict under one rule: same key, different options.
-- In:  :classes, each `class_id` with its :option; :options, each `option_id` with its `key_id`.
-- Out: a row for each pair, once: the class ids `one` and `other`.
WITH keyed AS (
    SELECT c.class_id, o.key_id, o.option_id
    FROM :classes AS c
    JOIN :options AS o ON o.option_id = :option
)
SELECT a.class_id AS one, b.class_id AS other
FROM keyed AS a
JOIN keyed AS b ON a.key_id = b.key_id AND a.option_id < b.option_id
