-- Merges patterns with the same labels into classes: sets of rows that the rules treat alike.
-- Rows in no conflict collapse to one class for each group, weight and protection.
-- In:  :labelled, as labelled.sql gives them.
-- Out: a row for each class: its labels and its `n` rows.
SELECT :labels, CAST(sum(n) AS BIGINT) AS n FROM :labelled AS l GROUP BY :labels
