-- The rows of each group that one dependency removes, if every key keeps its largest option.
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
