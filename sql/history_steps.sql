-- Lists the days since listing on which a candidate's intervals must start, for them to hold history terms: their own
-- starts, each measurement of a column that has a slope, and with `share_every` each multiple of that many days.
-- `share_day` is the latest of those multiples. As in the intervals, nothing measured on the last day is used.
{% from "macros.sql" import before, rounded, since with context %}
WITH starts AS (
    SELECT candidate, start_day, 0::DOUBLE AS multiple FROM intervals

    {% if measured %}
    UNION ALL

    SELECT c.candidate, {{ since("h.measured_day", "c.listed_day") }}, 0
    FROM cohort AS c
    JOIN plain_history AS h USING (id)
    WHERE {{ before("c.listed_day", "h.measured_day") }} AND {{ before("h.measured_day", "c.end_day") }}
        AND ({% for x in measured %}h.{{ x.name | covariate }} IS NOT NULL{{ " OR " if not loop.last }}{% endfor %})
    {% endif %}

    {% if share_every %}
    UNION ALL

    SELECT candidate, day, day
    FROM cohort, (
        SELECT {{ rounded("step * " ~ (share_every | value)) }} AS day
        FROM range(1, {{ most_steps | value }}::BIGINT) AS steps (step)
    )
    WHERE {{ before("day", "follow_up_days") }}
    {% endif %}
)

SELECT candidate, start_day, max(max(multiple)) OVER (PARTITION BY candidate ORDER BY start_day) AS share_day
FROM starts
GROUP BY candidate, start_day
ORDER BY candidate, start_day
