-- Makes the overlapping follow-up windows, with one row for each candidate and window that they enter, sorted by both.
-- Window j starts at j x spacing, and holds everyone who entered before that and is still on the list after it. The
-- first holds everyone, and starts at each one's own entry, which is listing unless they entered late.
-- Without a count, windows are kept for as long as each has enough deaths and somebody who was followed to its end.
{% from "macros.sql" import before, rounded with context %}
{% macro days(start) %}
    {{ rounded(start) }} AS start_day,
    {{ rounded(start ~ " + " ~ (horizon | value)) }} AS end_day
{% endmacro %}
{% set opens = "window_number * " ~ (spacing | value) %}
WITH spans AS (
    SELECT window_number, {{ days(opens) }}
    FROM range({{ (count or max_windows) | value }}::BIGINT) AS numbers (window_number)
    WHERE start_day < (SELECT max(follow_up_days) FROM cohort)
),

entered AS NOT MATERIALIZED (
    SELECT
        c.candidate, w.window_number,
        c.entry_days,
        CASE WHEN w.window_number = 0 THEN c.first_end_day ELSE w.end_day END AS own_end_day,
        c.has_died AND c.follow_up_days <= own_end_day AS is_death,
        c.follow_up_days >= own_end_day AS is_followed_to_end
    FROM (
        SELECT
            *,
            greatest(days_on_list, {{ (2 * clock.tolerance) | value }}) AS leaves_day,
            {{ rounded("entry_days + " ~ (horizon | value)) }} AS first_end_day
        FROM cohort
    ) AS c
    JOIN spans AS w ON {{ before("w.start_day", "c.leaves_day") }}
    WHERE w.window_number = 0 OR w.start_day > c.entry_days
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

-- A candidate is in every window up to their last, but for those that they missed by entering late. So the candidates
-- are sorted, and not the far more numerous rows.
counted AS (
    SELECT candidate, any_value(entry_days) AS entry_days, count(*) AS windows, max(window_number) + 1 - count(*) AS missed
    FROM entered
    {% if not count %}
    WHERE window_number = 0 OR window_number < (SELECT coalesce(window_number, {{ max_windows | value }}) FROM first_thin)
    {% endif %}
    GROUP BY candidate
    ORDER BY candidate
)

SELECT candidate, window_number, {{ days("(CASE WHEN window_number = 0 THEN entry_days ELSE " ~ opens ~ " END)") }}
FROM (
    SELECT candidate, entry_days, CASE WHEN place = 0 THEN 0 ELSE place + missed END AS window_number
    FROM (SELECT candidate, entry_days, missed, unnest(range(windows)) AS place FROM counted)
)
