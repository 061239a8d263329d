-- The distinct lengths of follow-up. With `with_other_times`, also the spans between the extract's other times.
SELECT DISTINCT abs(length) AS length
FROM (
    SELECT end_day - listed_day AS length FROM plain_candidates
    UNION ALL
    SELECT end_day - transplant_day FROM plain_recipients
    {% if with_other_times %}
    UNION ALL
    SELECT listed_day - min(listed_day) OVER () FROM plain_candidates
    UNION ALL
    SELECT h.measured_day - c.listed_day FROM plain_history AS h JOIN plain_candidates AS c USING (id)
    {% endif %}
)
WHERE isfinite(length)
