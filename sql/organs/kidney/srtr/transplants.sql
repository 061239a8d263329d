{# What a kidney transplant adds in SRTR's files. #}
{% extends "srtr/transplants.sql" %}

{% block columns %}
    don_expand_don_ki AS expanded_donor_code,
    rec_hcv_stat AS hepatitis_c_code,
{% endblock %}
