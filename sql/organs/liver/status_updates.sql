{# What a liver status update holds, and when its MELD is beyond repair. #}
{% extends "registry/status_updates.sql" %}
{% set columns = [
    "meld_code", "exception_code", "bilirubin", "inr", "creatinine", "sodium", "albumin", "dialysis_code",
    "ascites_code", "encephalopathy_code"
] %}
{% set faults = {"is_not_a_score": "NOT is_too_late AND abs(meld_code) >= 100 AND meld_code NOT BETWEEN 6000 AND 6999"} %}
