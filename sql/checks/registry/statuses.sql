-- Makes the table that expectations/registry/statuses.yaml checks, with one row for each status update.
SELECT
    u.source_row,
    r.id,
    u.status_code,
    u.measured_day IS NULL AS has_no_date,
    u.is_used AND u.status_code IS NOT NULL AND u.status IS NULL AS has_unknown_status
FROM status_updates AS u
JOIN linked_registrations AS r USING (registration)
