-- Makes the cohort's counts of candidates, with one row for each reason for exclusion and one for each covariate whose
-- default was used or that is left to be imputed.
SELECT 'excluded' AS action, exclusion AS reason, count(*) AS candidates
FROM screening
WHERE exclusion IS NOT NULL
GROUP BY exclusion
{% for x in covariates if x.default is not none or x.is_imputed %}
UNION ALL
SELECT '{{ "imputed" if x.is_imputed else "defaulted" }}', {{ x.name | value }}, count(*)
FROM screening
WHERE exclusion IS NULL AND {{ ("is_missing_" ~ x.name) | name }}
HAVING count(*) > 0
{% endfor %}
ORDER BY action, reason
