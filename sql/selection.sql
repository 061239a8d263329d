-- Makes the table for the selection model, with one row for each candidate of the cohort. A row has the values known at
-- listing, and says whether the candidate is among the recipients.
{% from "macros.sql" import at_or_before with context %}
WITH measured AS (
    SELECT
        c.candidate
        {% for x in covariates if x.in_history %}, arg_max(h.{{ x.name | covariate }}, h.moment) AS {{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    JOIN plain_history AS h ON h.id = c.id AND {{ at_or_before("h.measured_day", "c.listed_day") }}
    GROUP BY c.candidate
)

SELECT
    c.candidate,
    p.source_row AS candidates_row,
    NOT c.is_cut_short AND c.id IN (SELECT id FROM plain_recipients WHERE id IS NOT NULL) AS is_recipient
    {% if waited %}, 0::DOUBLE AS x_waited{% endif %}
    {% for x in covariates %},
    coalesce(
        {% if x.in_history %}m.{{ x.name | covariate }},{% endif %}
        {{ "p." ~ (x.name | covariate) if x.in_candidates else "NULL" }}
    ) AS {{ x.name | covariate }}
    {% endfor %}
FROM cohort AS c
JOIN plain_candidates AS p ON p.id = c.id
LEFT JOIN measured AS m ON m.candidate = c.candidate
ORDER BY c.candidate
