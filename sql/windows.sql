-- Makes the overlapping follow-up windows, with one row for each candidate and window that they enter, sorted by both.
-- Window j starts at j x spacing and holds everyone still on the list after that; the first holds everyone.
-- Without a count, windows are kept for as long as each has enough deaths and somebody who was followed to its end.
{% from "macros.sql" import before, rounded with context %}
{% set days %}
    {{ rounded("window_number * " ~ (spacing | value)) }} AS start_day,
    {{ rounded("window_number * " ~ (spacing | value) ~ " + " ~ (horizon | value)) }} AS end_day
{% endset %}
WITH spans AS (
    SELECT window_number, {{ days }}
    FROM range({{ (count or max_windows) | value }}::BIGINT) AS numbers (window_number)
    WHERE start_day < (SELECT max(follow_up_days) FROM cohort)
),

entered AS NOT MATERIALIZED (
    SELECT
        c.candidate, w.window_number,
        c.has_died AND c.follow_up_days <= w.end_day AS is_death,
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
        HAVING sum(is_death::INTEGER) < {{ min_deaths | value }} OR NOT bool_or(is_followed_to_end)
    )
),

-- A candidate enters every window up to their last. So the candidates are sorted, and not the far more numerous rows.
counted AS (
    SELECT candidate, count(*) AS windows
    FROM entered
    {% if not count %}
    WHERE window_number = 0 OR window_number < (SELECT coalesce(window_number, {{ max_windows | value }}) FROM first_thin)
    {% endif %}
    GROUP BY candidate
    ORDER BY candidate
)

SELECT candidate, window_number, {{ days }}
FROM (SELECT candidate, unnest(range(windows)) AS window_number FROM counted)
