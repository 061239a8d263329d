-- Lists the values of the covariates that can change, and the status. The rows are those of plain_history as they are
-- stored, so that the timeline's `position` finds them. A row for each candidate of the cohort follows, with what
-- stands until it is first measured.
SELECT x_active AS status {% for x in changing %}, {{ x.name | covariate }}{% endfor %}
FROM plain_history

UNION ALL

(
    SELECT 1 {% for x in changing %}, coalesce({% if x.in_candidates %}p.{{ x.name | covariate }}, {% endif %}{{ x.default | value }}){% endfor %}
    FROM cohort AS c
    JOIN plain_candidates AS p USING (id)
    ORDER BY c.candidate
)
