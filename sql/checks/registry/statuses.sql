-- Makes the table that expectations/registry/statuses.yaml checks, with one row for each status update.
SELECT
    u.source_row,
    r.id,
    u.status_code,
    u.has_no_date,
    u.is_long_after_exit,
    u.is_long_before_listing,
    u.has_unknown_status AND (u.is_used OR u.is_set_aside) AS has_unknown_status,
    u.is_set_aside,
    false AS is_unmatched
FROM status_updates AS u
JOIN linked_registrations AS r USING (registration)
UNION ALL BY NAME
SELECT source_row, id, true AS is_unmatched FROM unmatched_rows WHERE role = 'statuses' AND is_whole_file
