-- Copies facts about each class to its patterns, so that rows can be joined to them by their
-- terms.
-- In:  :labelled, as labelled.sql gives it; :plan, a row for each of some classes, with its labels
--      and :facts.
-- Out: a row for each pattern of those classes: its terms and its class's facts.
SELECT :terms, :facts
FROM :labelled AS l
JOIN :plan AS c ON :same_class
