-- Makes a profile with one row for each covariate of each plain table, saying whether it is ever known and whether it
-- varies. The last row is for the status, `active`, which counts as varying only if somebody was transplanted while
-- inactive. Otherwise it cannot be estimated as a term of the censoring model.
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
