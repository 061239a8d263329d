{# The values that liver alone reads as something else. #}
{% extends "registry/value_counts.sql" %}
{% from "registry/macros.sql" import answer with context %}

{% block counts %}
    UNION ALL SELECT 'status above the laboratory MELD with no exception flag, counted as an exception', count(*)
        FROM used_statuses JOIN plain_history USING (source_row)
        WHERE {{ answer("exception", "used_statuses") }} IS NULL AND status = 'active' AND x_exception = 1 AND x_meld IS NOT NULL
{% endblock %}
