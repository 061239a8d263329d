-- Makes the table screening, with one row for each candidate in the extract. A row flags the covariates that are
-- unknown at listing, and gives the first reason, if any, to leave the candidate out. Only the listing needs checking,
-- since values are carried forward from then on.
{% from "macros.sql" import at_or_before with context %}
WITH measured AS (
    SELECT
        c.source_row
        {% for x in covariates if x.in_history %}, bool_or(h.{{ x.name | covariate }} IS NOT NULL) AS {{ x.name | covariate }}{% endfor %}
    FROM plain_candidates AS c
    JOIN plain_history AS h ON h.id = c.id AND {{ at_or_before("h.measured_day", "c.listed_day") }}
    GROUP BY c.source_row
),

flagged AS (
    SELECT
        c.source_row, c.id, c.person, c.listed_day, c.end_day, c.delisted_day, c.outcome
        {% if cohort.min_age %}, c.x_age{% endif %}
        {% for x in covariates %},
        true
            {% if x.in_candidates %} AND c.{{ x.name | covariate }} IS NULL{% endif %}
            {% if x.in_history %} AND m.{{ x.name | covariate }} IS NOT TRUE{% endif %}
            AS {{ ("is_missing_" ~ x.name) | name }}
        {% endfor %}
    FROM plain_candidates AS c
    LEFT JOIN measured AS m USING (source_row)
)

SELECT
    *,
    CASE
        {% if cohort.listed_from %}WHEN listed_day < {{ cohort.listed_from | value }} THEN 'listed before the period'{% endif %}
        {% if cohort.listed_to %}WHEN listed_day > {{ cohort.listed_to | value }} THEN 'listed after the period'{% endif %}
        {% if cohort.min_age %}WHEN x_age < {{ cohort.min_age | value }} THEN 'under the minimum age'{% endif %}
        {% for x in covariates if x.default is none and cohort.missing == "exclude" %}
        WHEN {{ ("is_missing_" ~ x.name) | name }} THEN {{ (x.name ~ " unknown at listing") | value }}
        {% endfor %}
        WHEN false THEN ''
    END AS exclusion
FROM flagged
