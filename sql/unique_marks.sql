-- Bars the rows that can be set aside under several unique keys: those that --prefer outranks, and
-- all but the first of those that have the same kind and the same keys.
-- In:  :contenders, as unique_contenders.sql gives them, with the number of each repeated value as
--      key0, key1, ...
-- Out: a row for each: its `row_id` as `marked_id`, those numbers, and the rule that it is `barred`
--      by, or NULL.
SELECT
    row_id AS marked_id,
    :keys,
    CASE
        WHEN outranked_by IS NOT NULL THEN outranked_by
        WHEN row_number() OVER (PARTITION BY :keys, kind, outranked_by ORDER BY row_id) > 1
            THEN :first_rule
    END AS barred
FROM :contenders AS c
