-- Makes the intervals, with one row for each stretch of a candidate's follow-up in which no covariate changes. Times
-- are days since listing, and a candidate's first row starts at their entry. A row runs from just after its start to
-- the next row's start, so nothing measured on the last day is used. Neighbouring rows that agree on every column are
-- merged.
-- The columns that never change come from listing_values.sql instead, so that the sort here carries less data.
-- The rows are sorted once. The windows after that have no order of their own, so DuckDB keeps the sorted order and
-- passes over the rows without holding them. Such a window spans all candidates, and each one's listing comes first.
{% from "macros.sql" import at_or_before, before, rounded, since with context %}
{% set columns = changing | map(attribute="name") | map("covariate") | list %}
{% set compared = (["is_active"] if events else []) + (["x_waited"] if waited_every else []) + columns %}
WITH changes AS (
    SELECT
        c.candidate::INTEGER AS candidate, '-inf'::DOUBLE AS moment, c.entry_days AS start_day
        {% if events %}, true AS status, c.outcome IN {{ events | value }} AS has_event{% endif %}
        {% if waited_every %}, c.entry_days AS waited{% endif %}
        {% for x in changing %}, coalesce({% if x.in_candidates %}p.{{ x.name | covariate }}, {% endif %}{{ x.default | value }}) AS {{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    {% if changing | selectattr("in_candidates") | list %}JOIN plain_candidates AS p USING (id){% endif %}

    {% if events or changing %}
    UNION ALL BY NAME

    SELECT
        c.candidate::INTEGER AS candidate, h.moment,
        CASE WHEN {{ before("c.entered_day", "h.measured_day") }} THEN {{ since("h.measured_day", "c.listed_day") }} ELSE c.entry_days END AS start_day
        {% if events %}, h.x_active = 1 AS status{% endif %}
        {% for column in columns %}, h.{{ column }}{% endfor %}
    FROM plain_history AS h
    JOIN cohort AS c USING (id)
    WHERE ({{ at_or_before("h.measured_day", "c.entered_day") }} OR {{ before("h.measured_day", "c.end_day") }})
        -- With events, even a row that measures none of these columns limits the interval that is made active.
        {% if not events %}AND ({% for column in columns %}h.{{ column }} IS NOT NULL{{ " OR " if not loop.last }}{% endfor %}){% endif %}
    {% endif %}

    {% if waited_every %}
    UNION ALL BY NAME

    SELECT candidate::INTEGER AS candidate, 'inf'::DOUBLE AS moment, start_day, start_day AS waited
    FROM cohort, (
        SELECT {{ rounded("step * " ~ (waited_every | value)) }} AS start_day
        FROM range(1, {{ max_windows | value }}::BIGINT) AS steps (step)
    )
    WHERE {{ before("start_day", "follow_up_days") }} AND start_day > entry_days
    {% endif %}
),

carried AS (
    SELECT
        candidate, start_day,
        lead(candidate) OVER () IS DISTINCT FROM candidate AS is_last,
        lead(start_day) OVER () AS next_day
        {% if events %},
        last_value(status IGNORE NULLS) OVER so_far AS was_active,
        last_value(has_event IGNORE NULLS) OVER so_far AS had_event
        {% endif %}
        {% if waited_every %}, last_value(waited IGNORE NULLS) OVER so_far AS x_waited{% endif %}
        {% for column in columns %},
        last_value({{ column }} IGNORE NULLS) OVER so_far AS {{ column }},
        last_value(CASE WHEN changes.{{ column }} IS NOT NULL THEN candidate END IGNORE NULLS) OVER so_far AS owner_{{ loop.index }}
        {% endfor %}
    -- A short key sorts faster, and among measurements the moment alone gives the order.
    FROM (FROM changes ORDER BY candidate, {% if waited_every %}start_day, {% endif %}moment) AS changes
    WINDOW so_far AS (ROWS UNBOUNDED PRECEDING)
),

spells AS (
    SELECT
        candidate, start_day
        {% if events %},
        -- An event recorded while inactive makes that last interval active.
        NOT was_active AND is_last AND had_event AS is_made_active,
        was_active OR is_made_active AS is_active
        {% endif %}
        {% if waited_every %}, x_waited{% endif %}
        {% for column in columns %}, CASE WHEN owner_{{ loop.index }} = candidate THEN {{ column }} END AS {{ column }}{% endfor %}
    FROM carried
    WHERE is_last OR next_day != start_day
)

SELECT *
FROM spells
{% if compared %}
QUALIFY candidate IS DISTINCT FROM lag(candidate) OVER () {% for column in compared %} OR {{ column }} IS DISTINCT FROM lag({{ column }}) OVER (){% endfor %}
{% endif %}
