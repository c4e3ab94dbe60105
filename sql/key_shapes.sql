-- Counts keys by how many exceptions of each kind they have.
-- In:  :exceptions, a row for each losing value of each rule and key, with `is_misspelt`;
--      :clean_keys, a row for each key whose rows agree.
-- Out: a row for each rule and shape of key, with the number of keys that have it in `copies`.
--      `misspelt` counts rows, `other_values` the losers that are no misspellings, and `scattered`
--      the rows of losers with fewer than :many. `new_numbers` counts the rows of losers that are
--      numbers, win at no key, and have a sign or decimals or are more than one slip from the winner.
SELECT
    rule, key_rows, top, misspelt, other_values, ties, scattered, new_numbers,
    count(*) AS copies
FROM (
    SELECT
        rule, key_rows, top,
        CAST(sum(CASE WHEN is_misspelt THEN n ELSE 0 END) AS BIGINT) AS misspelt,
        count(CASE WHEN NOT is_misspelt THEN 1 END) AS other_values,
        count(CASE WHEN NOT is_misspelt AND n = top THEN 1 END) AS ties,
        CAST(sum(CASE WHEN n < :many THEN n ELSE 0 END) AS BIGINT) AS scattered,
        CAST(sum(CASE
            WHEN wins_elsewhere OR NOT regexp_like(own_text, '^[-$€£]*[0-9][0-9,.]{0,40}%?$') THEN 0
            WHEN levenshtein(own_text, winner_text) > 1 OR regexp_like(own_text, '[^0-9]') THEN n
            ELSE 0
        END) AS BIGINT) AS new_numbers
    FROM :exceptions AS e
    GROUP BY rule, :key, key_rows, top
) AS broken
GROUP BY rule, key_rows, top, misspelt, other_values, ties, scattered, new_numbers
UNION ALL
SELECT rule, key_rows, key_rows, 0, 0, 0, 0, 0, count(*)
FROM :clean_keys AS k
GROUP BY rule, key_rows
