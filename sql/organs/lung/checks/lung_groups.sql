-- Makes the table that expectations/organs/lung/lung_groups.yaml checks, with one row for each lung candidate. It flags
-- those who have a diagnosis but no diagnosis group.
SELECT c.source_row, c.id, r.diagnosis_code, r.diagnosis_code IS NOT NULL AND c.x_group IS NULL AS has_no_group
FROM plain_candidates AS c
JOIN screened_registrations AS r USING (source_row)
