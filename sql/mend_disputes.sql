-- Weighs the evidence that a value which disagrees with its key's winner is an error.
-- In:  :ballots of the disputed patterns, under the rules and the witnesses; :accepted; :losers;
--      :stray_placeholders; :rules, with what Python found out about each.
-- Out: a row for each pattern and rule that it breaks, with the `winner`, its `votes` of `voters`,
--      and the `doubt` about taking it: one of steps/mending/voting/doubts.py, or :settled.
--      It `is_spelling` if the value is the winner's but for its case and spaces, or a slip too.
WITH compared AS (
    SELECT
        b.pattern, b.rule, b.value, a.value AS winner, a.n AS votes, a.key_rows AS voters, a.fills,
        r.left_side, r.is_witness, r.is_noisy, r.has_reverse, r.default_value,
        r.error_rate / :millionths AS error_rate,
        r.errors_repeat, l.n >= :many AS is_repeated, l.is_misspelt, l.is_rare, l.wins_elsewhere,
        trim(l.winner_text) = l.own_text AS is_tidier,
        coalesce(l.own_folded = l.winner_folded, FALSE) AS is_variant,
        s.value IS NOT NULL AS is_stray_placeholder,
        -- Such as NORTHEASTERN beside Notheastern. No slip of the hand changes a whole word's case.
        CASE
            WHEN l.is_misspelt AND l.own_folded <> l.winner_folded
                THEN levenshtein(l.own_text, l.winner_text)
                    > levenshtein(lower(l.own_text), lower(l.winner_text)) + 2
            ELSE FALSE
        END AS is_other_style,
        -- Such as Zambia for Gambia. Slips seldom strike a first letter, so two votes are too few.
        a.n = 2 AND lower(left(trim(l.own_text), 1)) <> lower(left(trim(l.winner_text), 1))
            AS may_be_other_word,
        -- Such as 'yxs' for 'yes': too short to call misspelt, but no rare value either.
        CASE
            WHEN length(l.winner_text) = 3 AND regexp_like(l.winner_text, '^\p{L}+$')
                THEN levenshtein(l.own_text, l.winner_text) = 1
            ELSE FALSE
        END AS is_short_slip,
        -- A cell speaks for the key if it has the winner's value, and against it with another.
        CASE
            WHEN b.value <= 0 OR l.is_misspelt OR l.own_folded = l.winner_folded THEN 0
            WHEN b.value = a.value THEN 1
            ELSE -1
        END AS support
    FROM :ballots AS b
    JOIN :accepted AS a ON :same_key AND a.is_decided
    JOIN :rules AS r ON r.rule = b.rule
    LEFT JOIN :losers AS l ON :same_loser
    LEFT JOIN :stray_placeholders AS s ON s.rule = b.rule AND s.value = b.value
),
sides AS (
    SELECT
        pattern, left_side, sum(support) AS support,
        sum(CASE WHEN support < 0 THEN ln(error_rate) ELSE 0 END) AS log_chance
    FROM compared
    GROUP BY pattern, left_side
),
beside_others AS (
    SELECT
        c.*,
        s.support - c.support AS support_of_others,
        exp(s.log_chance - CASE WHEN c.support < 0 THEN ln(error_rate) ELSE 0 END) AS chance_of_others
    FROM compared AS c
    JOIN sides AS s ON s.pattern = c.pattern AND s.left_side = c.left_side
)
SELECT
    pattern, rule, winner, votes, voters, is_noisy, is_variant OR is_other_style AS is_spelling,
    CASE
        WHEN support_of_others < 0 AND chance_of_others < :plausible THEN :other_entity
        WHEN value = 0 OR is_stray_placeholder THEN :settled
        WHEN value < 0 THEN :placeholder
        WHEN is_other_style THEN :either_spelling
        WHEN is_tidier THEN :no_evidence
        WHEN is_misspelt AND NOT may_be_other_word THEN :settled
        WHEN is_rare THEN :rare_value
        WHEN winner = default_value AND NOT (wins_elsewhere OR is_short_slip) THEN :rare_value
        WHEN is_repeated AND errors_repeat = 0 THEN :no_evidence
        WHEN is_noisy = 1 THEN :settled
        WHEN has_reverse = 1 AND voters = votes + 1 AND votes >= :clear_majority THEN :settled
        ELSE :no_evidence
    END AS doubt
FROM beside_others
WHERE is_witness = 0 AND value <> winner AND (fills OR value <> 0)
