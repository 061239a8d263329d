-- Makes the counts of missing values among the eligible candidates, with one row for each day of listing. A row counts
-- those listed, those excluded for a missing value, and for each covariate those who lack it. Times that are not dates
-- have no calendar, so they share one row. With `among`, those who have 0 in that column are not counted.
SELECT
    {{ "listed_day" if is_dated else "0::DOUBLE" }} AS day,
    count(*) AS people,
    count(exclusion) AS excluded
    {% for x in covariates %}, count_if({{ ("is_missing_" ~ x.name) | name }})::BIGINT AS {{ x.name | covariate }}{% endfor %}
FROM screening
WHERE is_eligible AND listed_day IS NOT NULL
    {% if among %}AND source_row NOT IN (SELECT source_row FROM plain_candidates WHERE {{ among | covariate }} = 0){% endif %}
GROUP BY 1
ORDER BY 1
