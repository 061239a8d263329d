-- Makes the table status_updates, with one row for each update in a registration's status history. `status` is the
-- class of its code: active, inactive or ignore. Records that cannot be used are kept, with is_used false.
{% from "registry/macros.sql" import updates %}
{% set measured = {
    "lung": [],
    "liver": [
        "meld_code", "exception_code", "bilirubin", "inr", "creatinine", "sodium", "albumin", "dialysis_code",
        "ascites_code", "encephalopathy_code"
    ],
    "kidney": ["cpra"]
}[organ] %}
{% set faults = dict(
    {
        "lung": {},
        "liver": {"is_not_a_score": "NOT is_too_late AND abs(meld_code) >= 100 AND meld_code NOT BETWEEN 6000 AND 6999"},
        "kidney": {"is_out_of_range": "cpra NOT BETWEEN 0 AND 1"}
    }[organ],
    has_unknown_status="NOT is_too_late AND status_code IS NOT NULL AND status IS NULL"
) %}
{% set classified %}(
    SELECT s.*, k.class AS status FROM statuses AS s LEFT JOIN codes AS k ON k.kind = 'status' AND k.code = s.status_code
){% endset %}
{{ updates(classified, "registration", ["status_code", "stated_end_day"] + measured, faults, unreadable.statuses, rules) }}
