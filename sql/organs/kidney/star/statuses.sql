{# The CPRA (calculated panel reactive antibody) in STAR's kidney status history. #}
{% extends "star/statuses.sql" %}

{% block columns %}
    is_percentage,
    CASE WHEN is_percentage THEN cpra / 100 ELSE cpra END AS cpra,
    {{ ("cpra" in present[sources.statuses]) | value }} AS has_cpra,
{% endblock %}

{% block joins %}
-- No public source gives the scale of CPRA here. It is a percentage if most of the values above 0 are above 1.
CROSS JOIN (SELECT 2 * count_if(cpra > 1) > count_if(cpra > 0) AS is_percentage FROM raw_{{ sources.statuses }})
{% endblock %}
