-- The days on which a lung candidate's risk factors change.
{% from "registry/macros.sql" import updates %}
{{ updates("risks", "candidacy", [
    "group_code", "bmi", "fvc", "oxygen", "pa_mean", "pa_systolic", "pco2", "pco2_rise_code", "creatinine", "walk",
    "ventilator_code", "cardiac_index", "cvp", "function_code", "diabetes"
], rules) }}
