-- Lists the status and the covariates that can change, in the order of `position`, by which the timeline finds them.
-- The rows of plain_history come first. A row for each candidate of the cohort follows, with what stands until it is
-- first measured.
SELECT rowid::INTEGER AS position, x_active AS status {% for x in changing %}, {{ x.name | covariate }}{% endfor %}
FROM plain_history

UNION ALL

(
    SELECT
        ((SELECT count(*) FROM plain_history) + c.candidate)::INTEGER, 1
        {% for x in changing %}, coalesce({% if x.in_candidates %}p.{{ x.name | covariate }}, {% endif %}{{ x.default | value }}){% endfor %}
    FROM cohort AS c
    JOIN plain_candidates AS p USING (id)
    ORDER BY c.candidate
)
