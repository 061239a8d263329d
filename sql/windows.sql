-- Overlapping follow-up windows. Window j starts at j x spacing and holds everyone followed beyond that, with the
-- covariates last measured at or before it. Without a count, windows are kept while each has enough deaths.
WITH entered AS (
    SELECT
        c.candidate,
        w.window_number,
        w.window_number * {{ spacing | value }} AS start_day,
        c.outcome = 'death' AND c.follow_up_days <= start_day + {{ horizon | value }} AS is_death
    FROM cohort AS c
    JOIN (
        SELECT window_number
        FROM range({{ (count or max_windows) | value }}::BIGINT) AS numbers (window_number)
        WHERE window_number * {{ spacing | value }} < (SELECT max(follow_up_days) FROM cohort)
    ) AS w ON c.follow_up_days > w.window_number * {{ spacing | value }}
),

first_thin AS (
    SELECT min(window_number) AS window_number
    FROM (SELECT window_number FROM entered GROUP BY ALL HAVING count_if(is_death) < {{ min_deaths | value }})
)

SELECT e.candidate, e.window_number, e.start_day, i.interval_row
FROM entered AS e
ASOF JOIN intervals AS i ON i.candidate = e.candidate AND i.start_day <= e.start_day
{% if not count %}
WHERE e.window_number = 0 OR e.window_number < (SELECT coalesce(window_number, {{ max_windows | value }}) FROM first_thin)
{% endif %}
ORDER BY e.candidate, e.window_number
