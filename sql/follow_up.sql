-- Makes one row with the extract's deaths, and the total and the longest of its candidates' follow-up.
SELECT
    count(*) FILTER (outcome = 'death') AS deaths,
    sum(end_day - listed_day) AS days,
    max(end_day - listed_day) AS longest
FROM plain_candidates
