{# A kidney candidate's CPRA over time, from the status history. #}
{% extends "registry/history.sql" %}

{% block changes %}
    -- A blank CPRA is 0, as in SRTR's own code. Until the history has a value, one that the listing gave stands.
    SELECT
        candidacy, u.source_row, used_day AS measured_day,
        CASE
            WHEN cpra IS NOT NULL OR NOT has_cpra THEN cpra
            WHEN count(cpra) OVER (PARTITION BY candidacy ORDER BY used_day) > 0 OR r.first_cpra IS NULL THEN 0
        END AS x_cpra
    FROM reported AS u
    JOIN candidacies AS c USING (candidacy)
    JOIN screened_registrations AS r ON r.source_row = c.source_row
{% endblock %}
