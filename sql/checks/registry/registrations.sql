-- Makes the table that expectations/registry/registrations.yaml checks, with one row for each registration that the
-- cleaning keeps or sets aside. Further rows flag those that are left out for an unknown organ, and every registration
-- if none is kept.
SELECT
    source_row,
    id,
    organ,
    removal_code,
    first_status_code,
    is_set_aside,
    has_no_id,
    has_repeated_id OR is_duplicate AS has_repeated_id,
    has_no_organ,
    has_unknown_removal,
    has_no_removal_date,
    has_unknown_status,
    removal_day IS NOT NULL AND removal_code IS NULL AND stated_exit = 'removed' AS has_no_removal_code,
    false AS has_unknown_organ,
    false AS is_nobody_left
FROM screened_registrations
WHERE exclusion IS NULL OR is_set_aside
UNION ALL BY NAME
SELECT source_row, id, organ, true AS has_unknown_organ
FROM screened_registrations
WHERE NOT is_our_organ AND organ NOT IN {{ organs | value }}
UNION ALL BY NAME
SELECT source_row, id, true AS is_nobody_left
FROM screened_registrations
WHERE NOT EXISTS (SELECT 1 FROM screened_registrations WHERE exclusion IS NULL)
