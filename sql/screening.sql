-- Makes the table screening, with one row for each candidate in the extract. A row has the day on which the candidate
-- enters, flags the covariates that are unknown then, and gives the first reason, if any, to leave the candidate out.
-- Only that day needs checking, since values are carried forward from then on. A candidate is eligible unless a reason
-- other than a missing value applies. `last_day` is the day on which the lung score ends, for a study that needs it.
{% from "macros.sql" import at_or_before, before with context %}
{% set changing = covariates | selectattr("in_history") | list %}
{% macro lacks(x) %}{{ "c." ~ (x.name | covariate) ~ " IS NULL" if x.in_candidates else "true" }}{% endmacro %}
WITH entering AS (
    {% if cohort.enters_late %}
    -- The first measurement is the first value of any covariate that the candidate's own row lacks. If it lacks none,
    -- they were measured at listing. For a study that uses no column of the history, any row of it counts.
    SELECT
        c.*,
        CASE
            {% if changing %}WHEN NOT (false {% for x in changing %} OR {{ lacks(x) }}{% endfor %}) THEN c.listed_day{% endif %}
            WHEN {{ at_or_before("f.first_day", "c.listed_day") }} THEN c.listed_day
            ELSE f.first_day
        END AS entered_day
    FROM plain_candidates AS c
    LEFT JOIN (
        SELECT c.source_row, min(h.measured_day) AS first_day
        FROM plain_candidates AS c
        JOIN plain_history AS h USING (id)
        WHERE {{ (not changing) | value }} {% for x in changing %} OR ({{ lacks(x) }} AND h.{{ x.name | covariate }} IS NOT NULL){% endfor %}
        GROUP BY c.source_row
    ) AS f USING (source_row)
    {% else %}
    SELECT *, listed_day AS entered_day FROM plain_candidates
    {% endif %}
),

measured AS (
    SELECT
        c.source_row
        {% for x in changing %}, bool_or(h.{{ x.name | covariate }} IS NOT NULL) AS {{ x.name | covariate }}{% endfor %}
    FROM entering AS c
    JOIN plain_history AS h ON h.id = c.id AND {{ at_or_before("h.measured_day", "c.entered_day") }}
    WHERE false {% for x in changing %} OR h.{{ x.name | covariate }} IS NOT NULL{% endfor %}
    GROUP BY c.source_row
),

flagged AS (
    SELECT
        c.source_row, c.id, c.person, c.listed_day, c.entered_day, c.end_day, c.delisted_day, c.sort_key, c.outcome
        {% if cohort.min_age %}, c.x_age{% endif %}
        {% for x in covariates %},
        true
            {% if x.in_candidates %} AND c.{{ x.name | covariate }} IS NULL{% endif %}
            {% if x.in_history %} AND m.{{ x.name | covariate }} IS NOT TRUE{% endif %}
            AS {{ ("is_missing_" ~ x.name) | name }}
        {% endfor %}
    FROM entering AS c
    {% if changing %}LEFT JOIN measured AS m USING (source_row){% endif %}
),

scoped AS (
    SELECT
        *,
        CASE
            {% if cohort.listed_from %}WHEN listed_day < {{ cohort.listed_from | value }} THEN 'listed before the period'{% endif %}
            {% if cohort.listed_to %}WHEN listed_day > {{ cohort.listed_to | value }} THEN 'listed after the period'{% endif %}
            {% if cohort.min_age %}WHEN x_age < {{ cohort.min_age | value }} THEN 'under the minimum age'{% endif %}
            {% if last_day is not none %}WHEN listed_day > {{ last_day | value }} THEN {{ too_late | value }}{% endif %}
            {% if cohort.enters_late %}
            {% set leaves_day = "least(end_day, delisted_day, " ~ (last_day | value) ~ ")" %}
            WHEN (entered_day = listed_day OR {{ before("entered_day", leaves_day) }}) IS NOT TRUE
                THEN 'not measured while on the list'
            {% endif %}
            WHEN false THEN ''
        END AS out_of_scope
    FROM flagged
)

SELECT
    * EXCLUDE (out_of_scope),
    out_of_scope IS NULL AS is_eligible,
    CASE
        WHEN NOT is_eligible THEN out_of_scope
        {% for x in covariates if x.default is none and not x.is_imputed and cohort.missing != "block" %}
        WHEN {{ ("is_missing_" ~ x.name) | name }} THEN {{ (x.name ~ " unknown at " ~ cohort.start) | value }}
        {% endfor %}
    END AS exclusion
FROM scoped
