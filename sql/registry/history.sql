-- Makes plain_history for a registry, with one row for each change in a candidate's activity and each update of their
-- measurements. A row fills only its own source's columns. The rest are NULL, so their last values still stand.
WITH
-- Where a person's registrations report on the same day, the earlier registration counts.
reported AS (
    SELECT *
    FROM status_updates
    WHERE is_used
    QUALIFY row_number() OVER (PARTITION BY candidacy, used_day ORDER BY registration) = 1
),
{% block sources %}{% endblock %}
changes AS (
    SELECT candidacy, NULL::BIGINT AS source_row, day AS measured_day, is_active::DOUBLE AS x_active FROM activity

    UNION ALL BY NAME

    {% block changes required %}{% endblock %}
)

SELECT coalesce(h.source_row, c.source_row) AS source_row, c.id, h.measured_day AS moment, h.* EXCLUDE (candidacy, source_row)
FROM changes AS h
JOIN candidacies AS c USING (candidacy)
