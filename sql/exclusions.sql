-- Makes the table of exclusions, with one row for each listing year and reason. The year is empty where the extract's
-- times are not dates.
SELECT
    {% if is_dated %}year(DATE '1970-01-01' + listed_day::INTEGER){% else %}NULL::BIGINT{% endif %} AS year,
    exclusion AS reason,
    count(*) AS candidates
FROM screening
WHERE exclusion IS NOT NULL
GROUP BY ALL
ORDER BY year, reason
