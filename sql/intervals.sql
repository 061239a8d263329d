-- Makes the intervals, with one row for each stretch of a candidate's follow-up in which no covariate changes. Times
-- are days since listing. A row runs from just after its start to the next row's start, so nothing measured on the last
-- day is used. Neighbouring rows that agree on every column are merged.
-- The columns that never change come from listing_values.sql instead, so that the sorts here carry less data.
{% from "macros.sql" import at_or_before, before, rounded, since with context %}
{% set compared = (["is_active"] if events else []) + (["x_waited"] if waited_every else []) + changing | map(attribute="name") | map("covariate") | list %}
WITH changes AS (
    SELECT
        c.candidate, '-inf'::DOUBLE AS moment, 0::DOUBLE AS start_day, true AS status, 0::DOUBLE AS waited
        {% for x in changing %}, {{ "p." ~ (x.name | covariate) if x.in_candidates else "NULL" }} AS {{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    JOIN plain_candidates AS p USING (id)

    UNION ALL BY NAME

    SELECT
        c.candidate, h.moment,
        CASE WHEN {{ before("c.listed_day", "h.measured_day") }} THEN {{ since("h.measured_day", "c.listed_day") }} ELSE 0 END AS start_day,
        h.x_active = 1 AS status
        {% for x in changing %}, h.{{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    JOIN plain_history AS h USING (id)
    WHERE {{ at_or_before("h.measured_day", "c.listed_day") }} OR {{ before("h.measured_day", "c.end_day") }}

    {% if waited_every %}
    UNION ALL BY NAME

    SELECT candidate, 'inf'::DOUBLE AS moment, start_day, start_day AS waited
    FROM cohort, (
        SELECT {{ rounded("step * " ~ (waited_every | value)) }} AS start_day
        FROM range(1, {{ max_windows | value }}::BIGINT) AS steps (step)
    )
    WHERE {{ before("start_day", "follow_up_days") }}
    {% endif %}
),

carried AS (
    SELECT
        candidate, start_day, lead(start_day) OVER so_far AS next_day
        {% if events %}, last_value(status IGNORE NULLS) OVER so_far AS was_active{% endif %}
        {% if waited_every %}, last_value(waited IGNORE NULLS) OVER so_far AS x_waited{% endif %}
        {% for x in changing %}, last_value({{ x.name | covariate }} IGNORE NULLS) OVER so_far AS {{ x.name | covariate }}{% endfor %}
    FROM changes
    WINDOW so_far AS (PARTITION BY candidate ORDER BY start_day, moment ROWS UNBOUNDED PRECEDING)
),

spells AS (
    SELECT
        candidate, start_day
        {% if events %},
        -- An event recorded while inactive makes that last interval active.
        NOT was_active AND next_day IS NULL AND c.outcome IN {{ events | value }} AS is_made_active,
        was_active OR is_made_active AS is_active
        {% endif %}
        {% if waited_every %}, x_waited{% endif %}
        {% for x in changing %}, coalesce({{ x.name | covariate }}, {{ x.default | value }}) AS {{ x.name | covariate }}{% endfor %}
    FROM carried
    {% if events %}JOIN cohort AS c USING (candidate){% endif %}
    WHERE next_day IS DISTINCT FROM start_day
)

SELECT *{% if not events %}, false AS is_made_active, true AS is_active{% endif %}
FROM spells
{% if compared %}
WINDOW earlier AS (PARTITION BY candidate ORDER BY start_day)
QUALIFY start_day = 0 {% for column in compared %} OR {{ column }} IS DISTINCT FROM lag({{ column }}) OVER earlier{% endfor %}
{% else %}
WHERE start_day = 0
{% endif %}
ORDER BY candidate, start_day
