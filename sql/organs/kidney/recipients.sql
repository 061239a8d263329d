{# Whether a kidney came from an expanded-criteria donor, and whether its recipient had antibodies to hepatitis C. #}
{% extends "registry/recipients.sql" %}
{% from "registry/macros.sql" import answer with context %}

{% block columns %}
    CASE WHEN x_living_donor = 1 THEN 0 ELSE {{ answer("expanded_donor", "followed") }} END AS x_expanded_donor,
    {{ answer("hepatitis_c", "followed") }} AS x_hepatitis_c,
{% endblock %}
