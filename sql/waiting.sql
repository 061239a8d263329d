-- Makes the waiting list on one day, with one row for each candidate waiting then, active or not. A row has the values
-- last measured on or before that day. As in a report, waiting means listed <= day < end. Only from the extract's last
-- day on does everyone who was still waiting stay on the list.
{% from "macros.sql" import at_or_before, before, since with context %}
WITH listed AS (
    SELECT
        *,
        {{ before(day | value, "delisted_day") }}
            OR (outcome = 'waiting' AND {{ at_or_before("(SELECT max(end_day) FROM plain_candidates)", day | value) }}) AS is_waiting
    FROM plain_candidates
    WHERE {{ at_or_before("listed_day", day | value) }}
),

waiting AS (
    FROM listed WHERE is_waiting
),

measured AS (
    SELECT
        id,
        arg_max(x_active, moment) AS status
        {% for x in covariates if x.in_history %}, arg_max({{ x.name | covariate }}, moment) AS {{ x.name | covariate }},
        max(measured_day) FILTER (plain_history.{{ x.name | covariate }} IS NOT NULL) AS {{ ("dated_" ~ x.name) | name }}
        {% endfor %}
    FROM plain_history
    SEMI JOIN waiting USING (id)
    WHERE {{ at_or_before("measured_day", day | value) }}
    GROUP BY id
)

SELECT
    w.id,
    w.source_row,
    w.listed_day,
    coalesce(m.status, 1) = 1 AS is_active,
    (SELECT count(*) FROM listed WHERE outcome = 'waiting' AND NOT is_waiting) AS no_longer_followed,
    {{ since(day | value, "w.listed_day") }} AS waited,
    {% if is_registry %}
    -- The cleaning ran with a cut-off just after this day, so the release's own cut-off is worked out again here.
    (SELECT coalesce(max(stated_cutoff_day), greatest(max(listed_day), max(own_exit_day))) FROM screened_registrations)
    {% else %}w.end_day{% endif %} < {{ (day - clock.tolerance) | value }} AS is_beyond_cutoff
    {% for x in covariates %},
    coalesce(
        {% if x.in_history %}m.{{ x.name | covariate }},{% endif %}
        {{ "w." ~ (x.name | covariate) if x.in_candidates else "NULL" }}
    ) AS {{ ("known_" ~ x.name) | name }},
    -- A value in the candidates' table dates from the listing, and a default has no date.
    CASE WHEN {{ ("known_" ~ x.name) | name }} IS NOT NULL THEN
        coalesce({% if x.in_history %}m.{{ ("dated_" ~ x.name) | name }}, {% endif %}w.listed_day)
    END AS {{ ("dated_" ~ x.name) | name }},
    coalesce({{ ("known_" ~ x.name) | name }}, {{ x.default | value }}) AS {{ x.name | covariate }}
    {% endfor %}
FROM waiting AS w
LEFT JOIN measured AS m USING (id)
ORDER BY w.id
