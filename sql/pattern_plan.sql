-- Facts about each class, spread to its patterns.
SELECT :terms, planned.*
FROM :labelled AS l
JOIN :classes AS c ON :same_class
JOIN :plan AS planned ON planned.class_id = c.class_id
