-- Makes the table of fixed covariates, with one row for each candidate of the cohort. These are the covariates that
-- only the candidates' table holds, and that therefore never change. `owner` finds the candidate in the timeline.
SELECT
    p.source_row::INTEGER AS owner
    {% for x in fixed %}, coalesce(p.{{ x.name | covariate }}, {{ x.default | value }}) AS {{ x.name | covariate }}{% endfor %}
FROM cohort AS c
JOIN plain_candidates AS p USING (id)
ORDER BY c.candidate
