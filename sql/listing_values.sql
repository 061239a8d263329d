-- The covariates that only the candidates table holds, and so never change.
SELECT
    c.candidate
    {% for x in fixed %}, coalesce(p.{{ x.name | covariate }}, {{ x.default | value }}) AS {{ x.name | covariate }}{% endfor %}
FROM cohort AS c
JOIN plain_candidates AS p USING (id)
ORDER BY c.candidate
