-- Makes the cohort, with one row for each candidate who is analysed. Candidates are numbered from 0 in the order of
-- their ids, so that the order of the files' rows cannot change a result.
{% from "macros.sql" import since with context %}
WITH included AS (
    SELECT *, {{ since("end_day", "listed_day") }} AS stay_days FROM screening WHERE exclusion IS NULL
)

SELECT
    row_number() OVER (ORDER BY id) - 1 AS candidate,
    id,
    dense_rank() OVER (ORDER BY person IS NULL, coalesce(person, id)) - 1 AS person,
    listed_day,
    end_day,
    {{ since("delisted_day", "listed_day") }} AS days_on_list,
    CASE WHEN stay_days = 0 THEN {{ clock.zero_length | value }} ELSE stay_days END AS follow_up_days,
    stay_days = 0 AS is_same_day,
    outcome,
    -- A removed candidate who is still followed is censored by the end of the study, like one who is still waiting.
    CASE WHEN outcome = 'removed' AND {{ follows_removed | value }} THEN 'waiting' ELSE outcome END AS ended_by
FROM included
ORDER BY candidate
