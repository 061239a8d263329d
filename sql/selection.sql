-- Makes the table for the selection model, with one row for each candidate of the cohort. A row has the values known at
-- entry, and says whether the candidate is among the recipients. A recipient's wait ends at their transplant, and
-- anyone else's when they leave the list or follow-up ends.
{% from "macros.sql" import at_or_before, since with context %}
WITH measured AS (
    SELECT
        c.candidate
        {% for x in covariates if x.in_history %}, arg_max(h.{{ x.name | covariate }}, h.moment) AS {{ x.name | covariate }}{% endfor %}
    FROM cohort AS c
    JOIN plain_history AS h ON h.id = c.id AND {{ at_or_before("h.measured_day", "c.entered_day") }}
    GROUP BY c.candidate
),

transplanted AS (
    SELECT id, min(transplant_day) AS transplant_day FROM plain_recipients GROUP BY id
)

SELECT
    c.candidate,
    p.source_row AS candidates_row,
    NOT c.is_cut_short AND t.id IS NOT NULL AS is_recipient,
    CASE WHEN is_recipient THEN {{ since("t.transplant_day", "c.listed_day") }} ELSE c.days_on_list END AS wait_days,
    NOT is_recipient AND c.left_by = 'waiting' AS is_waiting,
    {{ since("max(c.end_day) OVER ()", "c.listed_day") }} AS potential_days
    {% if waited %}, c.entry_days AS x_waited{% endif %}
    {% for x in covariates %},
    coalesce(
        {% if x.in_history %}m.{{ x.name | covariate }},{% endif %}
        {{ "p." ~ (x.name | covariate) if x.in_candidates else "NULL" }}
    ) AS {{ x.name | covariate }}
    {% endfor %}
FROM cohort AS c
JOIN plain_candidates AS p ON p.id = c.id
LEFT JOIN transplanted AS t ON t.id = c.id
LEFT JOIN measured AS m ON m.candidate = c.candidate
ORDER BY c.candidate
