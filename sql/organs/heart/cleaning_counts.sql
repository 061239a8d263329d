{# The cleaning rules of heart alone. #}
{% extends "registry/cleaning_counts.sql" %}

{% block counts %}
    UNION ALL SELECT 5, 'repaired', 'status forms that are linked to no lab row, not used', count(*)
        FROM ({% for status in range(1, 5) %}SELECT justid FROM raw_justformhrstat{{ status }} {{ "UNION ALL" if not loop.last }} {% endfor %})
        ANTI JOIN (SELECT justid FROM raw_justformhrdatalink SEMI JOIN raw_{{ sources.labs }} USING (wlregauditid)) USING (justid)
{% endblock %}
