-- Makes the table that expectations/registry/registrations.yaml checks, with one row for each registration that the
-- cleaning keeps or sets aside. Further rows flag those that are left out for an unknown organ, and every registration
-- if none is kept.
SELECT
    source_row,
    id,
    organ,
    removal_code,
    first_status_code,
    sex,
    abo,
    is_set_aside,
    has_no_id,
    has_repeated_id OR is_duplicate AS has_repeated_id,
    has_no_organ,
    has_unknown_removal,
    has_no_removal_date,
    has_unknown_status,
    removal_day IS NOT NULL AND removal_code IS NULL AND stated_exit = 'removed' AS has_no_removal_code,
    coalesce(sex NOT IN ('f', 'm', 'u'), false) AS has_unknown_sex,
    coalesce(NOT regexp_full_match(abo, 'a[12]?b?|b|o|z|unk'), false) AS has_unknown_abo,
    false AS has_unknown_organ,
    false AS is_nobody_left
FROM screened_registrations
WHERE exclusion IS NULL OR is_set_aside
UNION ALL BY NAME
SELECT source_row, id, organ, true AS has_unknown_organ
FROM screened_registrations
WHERE NOT is_our_organ AND organ NOT IN ('lu', 'hl', 'hr', 'li', 'in', 'ki', 'kp', 'pa', 'pi')
UNION ALL BY NAME
SELECT source_row, id, true AS is_nobody_left
FROM screened_registrations
WHERE NOT EXISTS (SELECT 1 FROM screened_registrations WHERE exclusion IS NULL)
