{# The cleaning rules of liver alone. #}
{% extends "registry/cleaning_counts.sql" %}

{% block counts %}
    UNION ALL SELECT 5, 'repaired', 'MELD codes that are no score, not used',
        count_if(is_used AND meld_code NOT BETWEEN 6101 AND 6299 AND abs(meld_code) >= 100) FROM status_updates
{% endblock %}
