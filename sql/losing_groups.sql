-- Counts each group's rows that one dependency removes if every key keeps its largest option.
-- In:  :options, as voted_options.sql gives them; :rows, the terms of each table row; :groups, as
--      groups.sql gives them.
-- Out: a row for each group that loses rows: `group_id`, and the `n` rows lost.
WITH losers AS (
    SELECT *
    FROM (
        SELECT o.*, row_number() OVER (PARTITION BY :key ORDER BY n DESC, y) AS place
        FROM :options AS o
        WHERE n < key_rows
    ) AS ranked
    WHERE place > 1
)
SELECT g.group_id, count(*) AS n
FROM :rows AS p
JOIN losers AS o ON :same_option
JOIN :groups AS g ON :same_group
GROUP BY g.group_id
