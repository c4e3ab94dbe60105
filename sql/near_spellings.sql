-- Tells whether one text looks like a slip of the hand for another.
-- In:  :pairs, any rows with a `rule`, the texts `own_text` and `winner_text`, and `wins_elsewhere`.
-- Out: the same rows, with `is_misspelt`: the texts are near, and the own one wins at no key.
--
-- Near:     'boston ' and 'Boston'; 'St Louis' and 'St. Louis'    only case, spaces or dots differ
--           'Bostn', 'Bosten' or 'Botson' and 'Boston'            one slip in a word
--           '20a4' and '2024'                                     a letter has strayed into a number
--           '4242' and '42420'                                    too short, where all have one length
--           'CG-1a520' and 'CG-12520'                             a slip breaks the form that all have
-- Not near: '2023' and '2024'; amounts, such as '-20.99' and '20.99';
--           'Ward A' and 'Ward B'; 'North Haven' and 'South Haven'
SELECT
    p.*,
    CASE
        WHEN wins_elsewhere OR own_folded IS NULL OR winner_folded IS NULL THEN FALSE
        WHEN own_folded = winner_folded THEN TRUE
        WHEN NOT regexp_like(own_folded, '[0-9]')
            AND regexp_replace(own_folded, '[ .,'']', '') = regexp_replace(winner_folded, '[ .,'']', '')
            THEN TRUE
        WHEN abs(length(own_folded) - length(winner_folded)) > 1
            OR NOT greatest(length(own_folded), length(winner_folded)) BETWEEN 4 AND 1000
            THEN FALSE
        WHEN regexp_like(own_folded || ' ' || winner_folded, '^[-+$€£0-9., ]*[-+$€£.,][-+$€£0-9., ]*$')
            AND NOT regexp_like(own_folded || winner_folded, '[0-9]-')
            THEN FALSE
        WHEN has_one_length AND length(own_folded) <> length(winner_folded)
            THEN levenshtein(own_folded, winner_folded) = 1
        WHEN has_one_form AND levenshtein(own_text, winner_text) = 1 AND winner_form
            <> regexp_replace(regexp_replace(own_text, '[0-9]', '9'), '\p{Lu}', 'A')
            THEN TRUE
        WHEN NOT regexp_like(winner_folded, '\p{L}')
            THEN (regexp_like(own_folded, '\p{L}.') OR has_one_length AND regexp_like(own_folded, '\p{L}'))
                AND levenshtein(own_folded, winner_folded) = 1
        WHEN regexp_replace(own_folded, '\p{Ll}{3,}', '') <> regexp_replace(winner_folded, '\p{Ll}{3,}', '')
            THEN FALSE
        WHEN levenshtein(own_folded, winner_folded) = 1 THEN TRUE
        ELSE levenshtein(own_folded, winner_folded) = 2
            AND sort_array(split(own_folded, '')) = sort_array(split(winner_folded, ''))
    END AS is_misspelt
FROM (
    SELECT
        p.*,
        trim(regexp_replace(lower(own_text), '[\s\xa0]+', ' ')) AS own_folded,
        trim(regexp_replace(lower(winner_text), '[\s\xa0]+', ' ')) AS winner_folded,
        count(*) OVER (PARTITION BY rule) >= 10
            AND avg(CASE WHEN length(winner_text) = usual_length THEN 1 ELSE 0 END)
                OVER (PARTITION BY rule) >= 0.8
            AND length(winner_text) = usual_length AND usual_length >= 5 AS has_one_length,
        -- As codes have: capitals and digits, each in their places.
        count(*) OVER (PARTITION BY rule) >= 10 AND regexp_like(winner_form, 'A.*9|9.*A')
            AND count(*) OVER (PARTITION BY rule, winner_form)
                >= 0.8 * count(*) OVER (PARTITION BY rule) AS has_one_form
    FROM (
        SELECT
            p.*,
            round(avg(length(winner_text)) OVER (PARTITION BY rule)) AS usual_length,
            regexp_replace(regexp_replace(winner_text, '[0-9]', '9'), '\p{Lu}', 'A') AS winner_form
        FROM :pairs AS p
    ) AS p
) AS p
