-- A quick look at the first rows, to refuse shares on an identifier before any real work.
SELECT count(*)
FROM (SELECT DISTINCT :terms FROM (SELECT :definitions FROM :source AS r LIMIT 100000) AS head) AS seen
