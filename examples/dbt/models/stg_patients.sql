-- The rows as they arrive: here with one that was loaded twice, and one that has no zip.
SELECT * FROM read_csv('../patients.csv')
UNION ALL SELECT * FROM read_csv('../patients.csv') WHERE id = 1
UNION ALL SELECT 201, NULL, 'Eastwick', 'English', 40, 2
