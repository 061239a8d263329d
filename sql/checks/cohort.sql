-- What the cohort suite validates: the candidates who remain after the study's own exclusions.
SELECT
    source_row,
    id,
    NOT EXISTS (SELECT 1 FROM screening WHERE exclusion IS NULL) AS is_nobody_left
    {% for x in covariates %},
    exclusion IS NULL AND {{ ("is_missing_" ~ x.name) | name }} AND {{ (x.default is none) | value }} AS {{ ("is_missing_" ~ x.name) | name }}
    {% endfor %}
FROM screening
