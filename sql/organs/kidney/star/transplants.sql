{# What a kidney transplant adds in STAR's files. #}
{% extends "star/transplants.sql" %}

{% block columns %}
    ecd_donor AS expanded_donor_code,
{% endblock %}
