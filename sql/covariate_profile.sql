-- Makes the profile of the models' covariates, against which the next extract is compared. In each table that holds it,
-- a numeric covariate has one row, with its share missing, mean and standard deviation. A text covariate has one row
-- with the share of each level, and one with an empty level for the share missing.
{% for table, x in columns %}
{% set value = x.name | covariate %}
SELECT
    {{ (table ~ "." ~ x.name) | value }} AS name,
    {% if x.is_text %}
    coalesce({{ value }}, '') AS level, count(*) / sum(count(*)) OVER () AS share, NULL::DOUBLE AS mean, NULL::DOUBLE AS sd
    FROM plain_{{ table }} GROUP BY {{ value }}
    {% else %}
    '' AS level, 1 - count({{ value }}) / greatest(count(*), 1) AS share, avg({{ value }}) AS mean,
    stddev_pop(least(greatest({{ value }}, -1e100), 1e100)) FILTER ({{ value }} IS NOT NULL) AS sd
    FROM plain_{{ table }}
    {% endif %}
{{ "UNION ALL" if not loop.last }}
{% endfor %}
