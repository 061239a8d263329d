-- Makes the table status_updates, with one row for each update in a registration's status history. `status` is the
-- class of its code: active, inactive or ignore. Records that cannot be used are kept, with is_used false.
{% from "registry/macros.sql" import updates %}
{% set liver = ["meld_code", "bilirubin", "inr", "creatinine", "sodium", "albumin", "dialysis_code", "ascites_code", "encephalopathy_code"] %}
{% set measured = {"lung": [], "liver": liver, "kidney": ["cpra"]}[organ] %}
SELECT u.*, k.class AS status
FROM ({{ updates("statuses", "registration", ["status_code", "stated_end_day"] + measured, rules) }}) AS u
LEFT JOIN codes AS k ON k.kind = 'status' AND k.code = u.status_code
