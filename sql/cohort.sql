-- Makes the cohort, with one row for each candidate who is analysed. Candidates are numbered from 0 in the order of
-- their sort keys, so that the order of the files' rows cannot change a result. Where the lung score ends on `last_day`,
-- follow-up stops then, as it would at a cut-off.
{% from "macros.sql" import before, since with context %}
WITH followed AS (
    SELECT *, coalesce(end_day > {{ last_day | value }}, false) AS is_cut_short FROM screening WHERE exclusion IS NULL
),

stopped AS (
    SELECT
        id, sort_key, person, listed_day, entered_day, is_cut_short,
        least(end_day, {{ last_day | value }}) AS end_day,
        least(delisted_day, {{ last_day | value }}) AS delisted_day,
        CASE
            WHEN NOT is_cut_short THEN outcome
            WHEN followed.delisted_day <= {{ last_day | value }} THEN 'removed'
            ELSE 'waiting'
        END AS outcome
    FROM followed
),

included AS (
    SELECT *, {{ since("end_day", "listed_day") }} AS stay_days FROM stopped
)

SELECT
    row_number() OVER (ORDER BY sort_key) - 1 AS candidate,
    id,
    dense_rank() OVER (ORDER BY person IS NULL, coalesce(person, sort_key)) - 1 AS person,
    listed_day,
    entered_day,
    end_day,
    {{ since("entered_day", "listed_day") }} AS entry_days,
    {{ since("delisted_day", "listed_day") }} AS days_on_list,
    CASE WHEN stay_days = 0 THEN {{ clock.zero_length | value }} ELSE stay_days END AS follow_up_days,
    stay_days = 0 AS is_same_day,
    outcome,
    -- A removed candidate who is still followed is censored by the end of the study, like one who is still waiting.
    CASE WHEN outcome = 'removed' AND {{ follows_removed | value }} THEN 'waiting' ELSE outcome END AS ended_by,
    -- One who died after a removal left the list by that removal.
    CASE WHEN {{ before("delisted_day", "end_day") }} THEN 'removed' ELSE outcome END AS left_by,
    is_cut_short
FROM included
ORDER BY candidate
