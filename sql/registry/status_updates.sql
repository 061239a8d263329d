-- The status history of each registration, with each code's class.
{% from "registry/macros.sql" import updates %}
{% set liver = ["meld_code", "bilirubin", "inr", "creatinine", "sodium", "albumin", "dialysis_code", "ascites_code", "encephalopathy_code"] %}
{% set measured = {"lung": [], "liver": liver, "kidney": ["cpra"]}[organ] %}
SELECT u.*, k.class AS status
FROM ({{ updates("statuses", "registration", ["status_code", "stated_end_day"] + measured, rules) }}) AS u
LEFT JOIN codes AS k ON k.kind = 'status' AND k.code = u.status_code
