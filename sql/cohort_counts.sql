-- How many candidates each rule left out, and how many were given each default.
SELECT 'excluded' AS action, exclusion AS reason, count(*) AS candidates
FROM screening
WHERE exclusion IS NOT NULL
GROUP BY exclusion
{% for x in covariates if x.default is not none %}
UNION ALL
SELECT 'defaulted', {{ x.name | value }}, count(*)
FROM screening
WHERE exclusion IS NULL AND {{ ("is_missing_" ~ x.name) | name }}
HAVING count(*) > 0
{% endfor %}
ORDER BY action, reason
