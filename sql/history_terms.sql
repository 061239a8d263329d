-- Computes the slope and share terms at some moments, each a candidate and a number of days since their listing. A term
-- uses what was measured up to its moment, and nothing later.
{% from "macros.sql" import before, since with context %}
WITH waiting AS (SELECT position, candidate, waited_days FROM moments)

{% if shares %},
-- For each share term, count the days before each interval on which its column was not 0.
elapsed AS (
    SELECT
        *
        {% for x in shares %},
        coalesce(sum((stop_day - start_day) * ({{ x.name | covariate }} != 0)::INTEGER) OVER earlier, 0) AS days_{{ loop.index }}
        {% endfor %}
    FROM intervals
    WINDOW earlier AS (PARTITION BY candidate ORDER BY start_day ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
)
{% endif %}

{% for x in slopes %},
-- The least-squares slope of the values so far, taking the last of each day. The value at listing counts as day 0.
slope_{{ loop.index }} AS (
    SELECT candidate, day, regr_slope(value, day) OVER (PARTITION BY candidate ORDER BY day) AS slope
    FROM (
        SELECT candidate, 0::DOUBLE AS day, {{ x.name | covariate }} AS value FROM intervals WHERE start_day = 0
        {% if x.in_history %}
        UNION ALL
        SELECT c.candidate, {{ since("h.measured_day", "c.listed_day") }} AS day, arg_max(h.{{ x.name | covariate }}, h.moment)
        FROM cohort AS c
        JOIN plain_history AS h USING (id)
        WHERE {{ before("c.listed_day", "h.measured_day") }} AND h.{{ x.name | covariate }} IS NOT NULL
        GROUP BY ALL
        {% endif %}
    )
)
{% endfor %}

SELECT
    w.position
    {% for x in shares %},
    CASE
        WHEN w.waited_days = 0 THEN (i.{{ x.name | covariate }} != 0)::DOUBLE
        ELSE (i.days_{{ loop.index }} + (w.waited_days - i.start_day) * (i.{{ x.name | covariate }} != 0)::INTEGER) / w.waited_days
    END AS {{ ("share(" ~ x.name ~ ")") | covariate }}
    {% endfor %}
    {% for x in slopes %},
    CASE WHEN isfinite(s{{ loop.index }}.slope) THEN s{{ loop.index }}.slope ELSE 0 END AS {{ ("slope(" ~ x.name ~ ")") | covariate }}
    {% endfor %}
FROM waiting AS w
{% if shares %}ASOF JOIN elapsed AS i ON i.candidate = w.candidate AND i.start_day <= w.waited_days{% endif %}
{% for x in slopes %}
ASOF JOIN slope_{{ loop.index }} AS s{{ loop.index }} ON s{{ loop.index }}.candidate = w.candidate AND s{{ loop.index }}.day <= w.waited_days
{% endfor %}
ORDER BY w.position
