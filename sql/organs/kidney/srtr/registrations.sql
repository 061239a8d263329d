{# What a kidney registration adds in SRTR's files. #}
{% extends "srtr/registrations.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block columns %}
    floor(can_dial_dt) AS dialysis_day,
    {{ ("can_dial_dt" in present[sources.registrations]) | value }} AS has_dialysis_dates,
    {{ as_code("can_on_dial") }} AS on_dialysis_code,
    {{ as_code("can_dial") }} AS dialysis_kind_code,
    {{ as_code("can_drug_treat_copd") }} AS copd_code,
    -- The form has asked about angina in two ways. The second answer stands where the first is blank or unknown.
    coalesce(
        nullif({{ as_code("can_angina") }}, '998'), {{ as_code("can_angina_cad") }}, {{ as_code("can_angina") }}
    ) AS angina_code,
    NULL::DOUBLE AS first_cpra,
    false AS has_first_cpra,
{% endblock %}
