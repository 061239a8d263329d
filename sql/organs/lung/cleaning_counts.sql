{# The cleaning rules of lung alone. Its status history holds no covariate, so no late first status is moved. #}
{% extends "registry/cleaning_counts.sql" %}
{% set statuses_have_values = false %}

{% block counts %}
    UNION ALL SELECT 5, 'repaired', 'score rows with no score, not used',
        count_if(las IS NULL{% if rules.zero_score == "missing" %} OR las = 0{% endif %}) FROM scores
{% endblock %}
