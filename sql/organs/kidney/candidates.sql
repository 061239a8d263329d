{# A kidney candidate's years on dialysis, CPRA and other illnesses at listing. #}
{% extends "registry/candidates.sql" %}
{% from "registry/macros.sql" import answer, measured with context %}

{% block columns %}
    CASE
        WHEN r.dialysis_day IS NOT NULL THEN greatest(r.listed_day - r.dialysis_day, 0) / 365.25
        -- With no start date, the years are 0 unless a code says that they are on dialysis, or leaves that unknown.
        WHEN r.has_dialysis_dates AND coalesce(
            greatest({{ answer("on_dialysis", "r") }}, {{ answer("dialysis_kind", "r") }}) = 0,
            coalesce(r.on_dialysis_code, r.dialysis_kind_code) IS NULL
        ) THEN 0
    END AS x_dialysis_years,
    CASE WHEN r.has_first_cpra AND r.first_cpra IS NULL THEN 0 ELSE {{ measured("first_cpra", "r") }} END AS x_cpra,
    {{ answer("copd", "r") }} AS x_copd,
    {# STAR's own column has this name, and a study that keeps it gets it as it is. #}
    {% if "angina" not in kept %}{{ answer("angina", "r") }} AS x_angina,{% endif %}
    -- Of the two codes for being in hospital, 1 is intensive care.
    {{ answer("hospitalised", "r") }} * (r.hospitalised_code = '1')::DOUBLE AS x_intensive_care,
{% endblock %}
