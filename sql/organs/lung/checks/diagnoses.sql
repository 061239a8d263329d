{# A lung diagnosis is also known if it has a group. A candidate with no group is flagged by lung_groups.sql. #}
{% extends "checks/registry/diagnoses.sql" %}

{% block further %}
        AND r.diagnosis_code NOT IN (SELECT code FROM codes WHERE kind = 'lung_group') AND c.x_group IS NOT NULL
{% endblock %}
