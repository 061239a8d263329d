-- Makes the counts of missing values among the eligible candidates' transplants, with one row for each day of listing
-- and day of transplant. A covariate is missing where recipients.sql would find no value for it.
{% from "macros.sql" import known_at_transplant with context %}
WITH transplanted AS (
    SELECT s.listed_day, r.*
    FROM screening AS s
    JOIN plain_recipients AS r USING (id)
    WHERE s.is_eligible AND s.listed_day IS NOT NULL AND r.transplant_day IS NOT NULL
        {% if last_day is not none %}AND r.transplant_day <= {{ last_day | value }}{% endif %}
),

measured AS (
    SELECT
        t.id
        {% for x in carried if x.in_history %}, bool_or(h.{{ x.name | covariate }} IS NOT NULL) AS {{ x.name | covariate }}{% endfor %}
    FROM transplanted AS t
    JOIN plain_history AS h ON h.id = t.id
    WHERE {{ known_at_transplant("h", "t") }}
    GROUP BY t.id
)

SELECT
    t.listed_day,
    t.transplant_day,
    count(*) AS people
    {% for name in own %}, count_if(t.{{ name | covariate }} IS NULL)::BIGINT AS {{ name | covariate }}{% endfor %}
    {% for x in carried %},
    count_if(
        true
        {% if x.in_candidates %} AND p.{{ x.name | covariate }} IS NULL{% endif %}
        {% if x.in_history %} AND m.{{ x.name | covariate }} IS NOT TRUE{% endif %}
    )::BIGINT AS {{ x.name | covariate }}
    {% endfor %}
FROM transplanted AS t
JOIN plain_candidates AS p ON p.id = t.id
LEFT JOIN measured AS m ON m.id = t.id
GROUP BY t.listed_day, t.transplant_day
