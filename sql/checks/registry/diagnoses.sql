-- Makes the table that expectations/registry/diagnoses.yaml checks, with one row for each candidate. It flags those
-- whose diagnosis is in no list of codes. A lung candidate who is left with no group is flagged by lung_groups.sql.
SELECT
    c.source_row,
    c.id,
    r.diagnosis_code,
    r.diagnosis_code IS NOT NULL
        AND r.diagnosis_code NOT IN (SELECT code FROM codes WHERE kind IN ('diagnosis', 'lung_group'))
        {% if organ == "lung" %}AND c.x_group IS NOT NULL{% endif %} AS has_unknown_diagnosis
FROM plain_candidates AS c
JOIN screened_registrations AS r USING (source_row)
