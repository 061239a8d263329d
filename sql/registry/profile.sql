-- Whether each covariate of the plain tables is ever known, and whether it varies. As a term of the transplant model,
-- the status can only be estimated if it varies among the transplanted at their transplant.
{% for table, columns in types.items() %}{% for name in columns if name != "active" %}
SELECT
    {{ table | value }} AS "table", {{ name | value }} AS name,
    count({{ name | covariate }}) > 0 AS known,
    count(*) - count({{ name | covariate }}) AS missing,
    coalesce(min({{ name | covariate }}) != max({{ name | covariate }}), false) AS varies,
    min({{ name | covariate }})::VARCHAR AS lowest
FROM plain_{{ table }}
UNION ALL
{% endfor %}{% endfor %}
SELECT 'history', 'active', true, 0, coalesce(bool_or(NOT is_active), false), '1'
FROM (
    SELECT arg_max(a.is_active, a.day) AS is_active
    FROM activity AS a
    JOIN candidacies AS c USING (candidacy)
    WHERE c.outcome = 'transplant'
    GROUP BY candidacy
)
