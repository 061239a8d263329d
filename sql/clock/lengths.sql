-- Lists the lengths of follow-up, from which the clock's step is found, with one row for each distinct length. With
-- `with_other_times` it adds the spans from the first listing to each listing, and from listing to each measurement.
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
