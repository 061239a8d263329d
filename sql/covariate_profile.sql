-- The share missing and the distribution of each model covariate, to hold the next extract against.
-- A text column has a row for each level, and one for the missing.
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
