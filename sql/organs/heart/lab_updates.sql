-- Makes the table lab_updates, with one row for each day on which a heart candidate's laboratory values or devices
-- change. It also keeps the records that cannot be used, with is_used false, so that they can be checked and counted.
{% from "registry/macros.sql" import updates %}
{{ updates("labs", "candidacy", [
    "creatinine", "bilirubin", "albumin", "sodium", "bnp", "nt_pro_bnp_code", "form_status", "has_short_support", "has_lvad"
], {}, unreadable.labs, rules) }}
