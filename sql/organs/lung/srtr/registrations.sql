{# What a lung registration adds in SRTR's files. #}
{% extends "srtr/registrations.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block columns %}
    NULL::VARCHAR AS group_code,
    can_pulm_art_mean AS pa_mean,
    NULL::DOUBLE AS pa_systolic,
    NULL::DOUBLE AS creatinine,
    NULL::DOUBLE AS las,
    NULL::DOUBLE AS cas,
    NULL::DOUBLE AS oxygen,
    {{ as_code("can_ventilator") }} AS ventilator_at_listing_code,
    {{ as_code("can_ecmo") }} AS ecmo_code,
{% endblock %}
