{# What a kidney registration adds in STAR's files. #}
{% extends "star/registrations.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block malignancy %}malig_tcr_ki{% endblock %}

{% block columns %}
    floor(dialysis_date) AS dialysis_day,
    {{ ("dialysis_date" in present[sources.registrations]) | value }} AS has_dialysis_dates,
    {{ as_code("on_dialysis") }} AS on_dialysis_code,
    NULL::VARCHAR AS dialysis_kind_code,
    {{ as_code("drugtrt_copd") }} AS copd_code,
    {{ as_code("angina") }} AS angina_code,
    init_cpra / 100 AS first_cpra,
    {{ ("init_cpra" in present[sources.registrations]) | value }} AS has_first_cpra,
{% endblock %}
