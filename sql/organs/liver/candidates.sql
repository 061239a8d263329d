{# What is known of a liver candidate at listing. #}
{% extends "registry/candidates.sql" %}
{% from "registry/macros.sql" import answer with context %}

{% block columns %}
    (r.diagnosis_code IN ('4104', '4106', '4204', '4206', '4216', '4593'))::DOUBLE AS x_hepatitis_c,
    {{ answer("malignancy", "r") }} AS x_malignancy,
{% endblock %}
