{# The values that kidney alone reads as something else. #}
{% extends "registry/value_counts.sql" %}

{% block counts %}
    UNION ALL SELECT 'on dialysis with no start date, so the years are unknown',
        count_if(has_dialysis_dates AND x_dialysis_years IS NULL) FROM listings JOIN plain_candidates USING (source_row)
    UNION ALL SELECT 'blank CPRA, taken as 0', count_if(has_first_cpra AND first_cpra IS NULL) FROM listings
    UNION ALL SELECT 'blank CPRA, taken as 0', count(*)
        FROM used_statuses JOIN plain_history USING (source_row) WHERE cpra IS NULL AND x_cpra = 0
    UNION ALL SELECT 'CPRA in the history given as a percentage, divided by 100', count_if(is_percentage AND cpra > 0) FROM used_statuses
{% endblock %}
