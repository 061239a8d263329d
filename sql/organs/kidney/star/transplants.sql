{# What a kidney transplant adds in STAR's files. #}
{% extends "star/transplants.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block columns %}
    ecd_donor AS expanded_donor_code,
    {{ as_code("hcv_serostatus") }} AS hepatitis_c_code,
{% endblock %}
