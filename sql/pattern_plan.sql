-- The plan, spread from classes to their patterns.
SELECT :terms, c.class_id, c.n AS class_rows, planned.keep, planned.reason_id
FROM :labelled AS l
JOIN :classes AS c ON :same_class
JOIN :plan AS planned ON planned.class_id = c.class_id
