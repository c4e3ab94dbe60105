-- For one dependency: the rows that are in a conflict, with their key and option.
SELECT p.*, o.key_id, o.option_id
FROM (SELECT r.row_id, :definitions FROM :source AS r) AS p
JOIN :options AS o ON :same_option
