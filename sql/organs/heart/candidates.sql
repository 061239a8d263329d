{# A heart candidate's status and support at listing. #}
{% extends "registry/candidates.sql" %}
{% from "registry/macros.sql" import answer with context %}
{% from "organs/heart/macros.sql" import adult_status, status_name %}

{% block columns %}
    {{ adult_status("r.first_status_code") }} AS x_status,
    -- Someone who is listed as inactive has no status yet. They are not at risk of a transplant until they have one,
    -- so the lowest stands in, and the transplant model need not impute one.
    CASE WHEN r.first_status = 'inactive' THEN 'Status 6' ELSE {{ status_name("r.first_status_code") }} END AS x_allocation_status,
    {{ answer("left_device", "r") }} * coalesce({{ answer("durable_device", "r") }}, 1) AS x_lvad,
    {{ answer("ecmo", "r") }} AS x_short_support,
    {{ answer("balloon_pump", "r") }} AS x_balloon_pump,
    {{ answer("inotropes", "r") }} AS x_inotropes,
    {{ answer("ventilator_at_listing", "r") }} AS x_ventilator,
    {{ answer("dialysis_kind", "r") }} AS x_dialysis,
{% endblock %}
