-- Makes the table risk_updates, with one row for each day on which a lung candidate's risk factors change. It also
-- keeps the records that cannot be used, with is_used false, so that they can be checked and counted.
{% from "registry/macros.sql" import updates %}
{{ updates("risks", "candidacy", [
    "group_code", "bmi", "fvc", "oxygen", "pa_mean", "pa_systolic", "pco2", "pco2_rise_code", "creatinine", "walk",
    "ventilator_code", "cardiac_index", "cvp", "no_help_code", "lung_diabetes_code", "bilirubin"
], {}, unreadable.risks, rules) }}
