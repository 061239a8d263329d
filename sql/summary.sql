-- Makes the extract's summary, which lets a user notice a misread file. It has one row for each outcome among the
-- candidates and among the recipients, and one for the history, each with a count and the first and last day.
SELECT 'candidates' AS "table", outcome, count(*) AS "rows", min(listed_day) AS first_day, max(end_day) AS last_day
FROM plain_candidates
WHERE outcome IN ('death', 'transplant', 'removed', 'waiting')
GROUP BY ALL
UNION ALL
SELECT 'history', NULL, count(*), min(measured_day), max(measured_day)
FROM plain_history
HAVING count(*) > 0
UNION ALL
SELECT 'recipients', outcome, count(*), min(transplant_day), max(end_day)
FROM plain_recipients
WHERE outcome IN ('death', 'alive')
GROUP BY ALL
ORDER BY 1, 2
