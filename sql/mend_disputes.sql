-- Each ballot of an unprotected pattern that disagrees with a settled key.
SELECT b.pattern, b.rule, a.value AS winner
FROM :ballots AS b
JOIN :accepted AS a ON a.rule = b.rule AND :same_key
WHERE a.settled AND a.value <> b.value AND (a.fills OR b.value > 0) AND NOT b.protected
