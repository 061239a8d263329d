-- Makes the table that expectations/cohort.yaml checks, with one row for each candidate. The flags say whether the
-- study's exclusions leave nobody, and whether a candidate who remains lacks a covariate that nothing fills in.
SELECT
    source_row,
    id,
    NOT EXISTS (SELECT 1 FROM screening WHERE exclusion IS NULL) AS is_nobody_left
    {% for x in covariates %},
    exclusion IS NULL AND {{ ("is_missing_" ~ x.name) | name }} AND {{ (x.default is none and not x.is_imputed) | value }} AS {{ ("is_missing_" ~ x.name) | name }}
    {% endfor %}
FROM screening
