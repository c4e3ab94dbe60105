-- Finds the patterns that disagree with a decided key.
-- In:  :coded, the patterns as codes; :ballots, theirs; :accepted, as mend_accepted.sql gives it.
-- Out: those rows of :coded, unless they are protected.
SELECT *
FROM :coded AS c
WHERE pattern IN (
    SELECT b.pattern
    FROM :ballots AS b
    JOIN :accepted AS a ON :same_key
    WHERE a.is_decided AND a.value <> b.value AND (a.fills OR b.value <> 0) AND NOT b.protected
)
