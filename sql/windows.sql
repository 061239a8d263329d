-- Makes the overlapping follow-up windows, with one row for each candidate and window that they enter. Window j starts
-- at j x spacing and holds everyone still on the list after that; the first holds everyone. A row points to the
-- interval with the covariates last measured at or before the window's start.
-- Without a count, windows are kept for as long as each has enough deaths and somebody who was followed to its end.
{% from "macros.sql" import before, rounded with context %}
WITH spans AS (
    SELECT
        window_number,
        {{ rounded("window_number * " ~ (spacing | value)) }} AS start_day,
        {{ rounded("window_number * " ~ (spacing | value) ~ " + " ~ (horizon | value)) }} AS end_day
    FROM range({{ (count or max_windows) | value }}::BIGINT) AS numbers (window_number)
    WHERE start_day < (SELECT max(follow_up_days) FROM cohort)
),

entered AS (
    SELECT
        c.candidate, w.*,
        c.outcome = 'death' AND c.follow_up_days <= w.end_day AS is_death,
        c.follow_up_days >= w.end_day AS is_followed_to_end
    FROM (SELECT *, greatest(days_on_list, {{ (2 * clock.tolerance) | value }}) AS leaves_day FROM cohort) AS c
    JOIN spans AS w ON {{ before("w.start_day", "c.leaves_day") }}
),

first_thin AS (
    SELECT min(window_number) AS window_number
    FROM (
        SELECT window_number
        FROM entered
        GROUP BY ALL
        HAVING count_if(is_death) < {{ min_deaths | value }} OR NOT bool_or(is_followed_to_end)
    )
)

SELECT e.candidate, e.window_number, e.start_day, e.end_day, i.interval_row
FROM entered AS e
ASOF JOIN intervals AS i ON i.candidate = e.candidate AND i.start_day <= e.start_day
{% if not count %}
WHERE e.window_number = 0 OR e.window_number < (SELECT coalesce(window_number, {{ max_windows | value }}) FROM first_thin)
{% endif %}
ORDER BY e.candidate, e.window_number
