-- Copies facts about each class to its patterns, so that rows can be joined to them by their
-- terms.
-- In:  :labelled and :classes, from labelled.sql and classes.sql; :plan, a row of facts for each
--      `class_id`.
-- Out: a row for each pattern: its terms, its `class_id` and that class's facts.
SELECT :terms, planned.*
FROM :labelled AS l
JOIN :classes AS c ON :same_class
JOIN :plan AS planned ON planned.class_id = c.class_id
