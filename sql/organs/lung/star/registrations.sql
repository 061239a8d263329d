{# What a lung registration adds in STAR's files. #}
{% extends "star/registrations.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block diagnosis %}tcr_dgn{% endblock %}

{% block columns %}
    {{ as_code('r."grouping"') }} AS group_code,
    hemo_pa_mn_tcr AS pa_mean,
    hemo_sys_tcr AS pa_systolic,
    init_creat AS creatinine,
    {{ as_code("ventilator_tcr") }} AS ventilator_at_listing_code,
    {{ as_code("ecmo_tcr") }} AS ecmo_code,
{% endblock %}
