-- Makes the table that expectations/registry/diagnoses.yaml checks, with one row for each candidate. It flags those
-- whose diagnosis is in no list of codes.
SELECT
    c.source_row,
    c.id,
    r.diagnosis_code,
    r.diagnosis_code IS NOT NULL AND r.diagnosis_code NOT IN (SELECT code FROM codes WHERE kind = 'diagnosis')
        {% block further %}{% endblock %} AS has_unknown_diagnosis
FROM plain_candidates AS c
JOIN screened_registrations AS r USING (source_row)
