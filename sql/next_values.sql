-- Makes the table of next measurements, with one row for each candidate of the cohort. A row has the first value of
-- each covariate that was measured after entry and before the end of follow-up. These help to impute the value at
-- entry.
{% from "macros.sql" import before with context %}
SELECT
    c.candidate
    {% for x in covariates %}, arg_min(h.{{ x.name | covariate }}, h.moment) AS {{ x.name | covariate }}{% endfor %}
FROM cohort AS c
LEFT JOIN plain_history AS h
    ON h.id = c.id AND {{ before("c.entered_day", "h.measured_day") }} AND {{ before("h.measured_day", "c.end_day") }}
GROUP BY c.candidate
ORDER BY c.candidate
