-- Makes the table screening, with one row for each candidate in the extract. A row flags the covariates that are
-- unknown at listing, and gives the first reason, if any, to leave the candidate out. Only the listing needs checking,
-- since values are carried forward from then on. A candidate is eligible unless a reason other than a missing value
-- applies. `last_day` is the day on which the lung score ends, for a study that needs it.
{% from "macros.sql" import at_or_before with context %}
{% set changing = covariates | selectattr("in_history") | list %}
WITH measured AS (
    SELECT
        c.source_row
        {% for x in changing %}, bool_or(h.{{ x.name | covariate }} IS NOT NULL) AS {{ x.name | covariate }}{% endfor %}
    FROM plain_candidates AS c
    JOIN plain_history AS h ON h.id = c.id AND {{ at_or_before("h.measured_day", "c.listed_day") }}
    WHERE false {% for x in changing %} OR h.{{ x.name | covariate }} IS NOT NULL{% endfor %}
    GROUP BY c.source_row
),

flagged AS (
    SELECT
        c.source_row, c.id, c.person, c.listed_day, c.end_day, c.delisted_day, c.sort_key, c.outcome
        {% if cohort.min_age %}, c.x_age{% endif %}
        {% for x in covariates %},
        true
            {% if x.in_candidates %} AND c.{{ x.name | covariate }} IS NULL{% endif %}
            {% if x.in_history %} AND m.{{ x.name | covariate }} IS NOT TRUE{% endif %}
            AS {{ ("is_missing_" ~ x.name) | name }}
        {% endfor %}
    FROM plain_candidates AS c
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
        WHEN {{ ("is_missing_" ~ x.name) | name }} THEN {{ (x.name ~ " unknown at listing") | value }}
        {% endfor %}
    END AS exclusion
FROM scoped
