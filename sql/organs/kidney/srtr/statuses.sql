{# The CPRA (calculated panel reactive antibody) in SRTR's kidney status history. #}
{% extends "srtr/statuses.sql" %}

{% block columns %}
    canhx_cpra AS cpra,
    false AS is_percentage,
    {{ ("canhx_cpra" in present[sources.statuses]) | value }} AS has_cpra,
{% endblock %}
