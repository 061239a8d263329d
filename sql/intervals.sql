-- (start, stop] rows that cover each candidate's follow-up, on the clock of days since listing.
-- A value measured at s holds from just after s, so nothing measured on the last day is used. Neighbouring rows that
-- agree on every column are merged.
{% from "macros.sql" import since %}
{% set changing = covariates | selectattr("in_history") | list %}
WITH changes AS (
    SELECT
        c.candidate, '-inf'::DOUBLE AS moment, 0::DOUBLE AS start_day, c.follow_up_days, c.outcome,
        1::DOUBLE AS status, 0::DOUBLE AS waited
        {% for x in changing %}, {{ "p." ~ (x.name | covariate) if x.in_candidates else "NULL" }} AS {{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    JOIN plain_candidates AS p USING (id)

    UNION ALL BY NAME

    SELECT
        c.candidate, h.moment, greatest({{ since("h.measured_day", "c.listed_day") }}, 0) AS start_day,
        c.follow_up_days, c.outcome, h.x_active AS status
        {% for x in changing %}, h.{{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    JOIN plain_history AS h USING (id)
    WHERE h.measured_day < c.end_day OR h.measured_day <= c.listed_day

    {% if waited_every %}
    UNION ALL BY NAME

    SELECT candidate, 'inf'::DOUBLE AS moment, step * {{ waited_every | value }} AS start_day, follow_up_days, outcome,
        start_day AS waited
    FROM cohort, range(1, {{ max_windows | value }}::BIGINT) AS steps (step)
    WHERE step * {{ waited_every | value }} < follow_up_days
    {% endif %}
),

carried AS (
    SELECT
        candidate, start_day, follow_up_days, outcome,
        coalesce(lead(start_day) OVER so_far, follow_up_days) AS stop_day
        {% if events %}, last_value(status IGNORE NULLS) OVER so_far = 1 AS was_active{% endif %}
        {% if waited_every %}, last_value(waited IGNORE NULLS) OVER so_far AS x_waited{% endif %}
        {% for x in changing %}, last_value({{ x.name | covariate }} IGNORE NULLS) OVER so_far AS {{ x.name | covariate }}{% endfor %}
    FROM changes
    WINDOW so_far AS (PARTITION BY candidate ORDER BY start_day, moment ROWS UNBOUNDED PRECEDING)
),

spells AS (
    SELECT
        candidate, start_day, follow_up_days,
        {% if events %}
        -- An event recorded while inactive makes that last interval active.
        NOT was_active AND stop_day = follow_up_days AND outcome IN {{ events | value }} AS is_made_active,
        was_active OR is_made_active AS is_active
        {% else %}
        false AS is_made_active, true AS is_active
        {% endif %}
        {% if waited_every %}, x_waited{% endif %}
        {% for x in changing %}, coalesce({{ x.name | covariate }}, {{ x.default | value }}) AS {{ x.name | covariate }}{% endfor %}
    FROM carried
    WHERE stop_day > start_day
),

merged AS (
    SELECT *
    FROM spells
    WINDOW earlier AS (PARTITION BY candidate ORDER BY start_day)
    QUALIFY start_day = 0
        {% if events %} OR is_made_active OR is_active != lag(is_active) OVER earlier{% else %} OR row_number() OVER earlier = 1{% endif %}
        {% if waited_every %} OR x_waited != lag(x_waited) OVER earlier{% endif %}
        {% for x in changing %} OR {{ x.name | covariate }} IS DISTINCT FROM lag({{ x.name | covariate }}) OVER earlier{% endfor %}
)

SELECT
    m.* EXCLUDE (follow_up_days),
    coalesce(lead(m.start_day) OVER (PARTITION BY m.candidate ORDER BY m.start_day), m.follow_up_days) AS stop_day
    {% for x in covariates if not x.in_history %}, coalesce(p.{{ x.name | covariate }}, {{ x.default | value }}) AS {{ x.name | covariate }}{% endfor %}
FROM merged AS m
JOIN cohort AS c USING (candidate)
JOIN plain_candidates AS p USING (id)
ORDER BY m.candidate, m.start_day
