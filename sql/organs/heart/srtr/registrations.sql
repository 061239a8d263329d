{# The support that a heart candidate has at listing. CAN_MOST_RECENT_CREAT has no date, so it is not read. #}
{% extends "srtr/registrations.sql" %}

{% block columns %}
    can_vad_ty AS left_device_code,
    can_vad1 AS durable_device_code,
    can_ecmo AS ecmo_code,
    can_iabp AS balloon_pump_code,
    can_iv_inotrop AS inotropes_code,
    can_ventilator AS ventilator_at_listing_code,
    can_dial AS dialysis_kind_code,
{% endblock %}
