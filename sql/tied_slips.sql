-- Sets each of a key's tied options beside the one whose value is commonest in the whole table.
-- In:  :options, as options.sql gives them; :patterns, as patterns.sql gives them.
-- Out: a row for each rarer option, with the caller's :number as `rule`, for near_spellings.sql.
WITH tied AS (
    SELECT *
    FROM (SELECT o.*, max(n) OVER (PARTITION BY key_id) AS top FROM :options AS o) AS sized
    WHERE n = top
),
by_value AS (
    SELECT :right_side, sum(n) AS value_rows FROM :patterns AS p GROUP BY :right_side
),
counted AS (
    SELECT o.key_id, o.option_id, v.value_rows, :text AS own_text
    FROM tied AS o
    JOIN by_value AS v ON :same_right
)
SELECT :number AS rule, option_id, own_text, winner_text, FALSE AS wins_elsewhere
FROM (
    SELECT
        c.*,
        max(value_rows) OVER (PARTITION BY key_id) AS most,
        first_value(own_text)
            OVER (PARTITION BY key_id ORDER BY value_rows DESC, own_text) AS winner_text
    FROM counted AS c
) AS ranked
WHERE value_rows < most AND abs(length(own_text) - length(winner_text)) <= 2
