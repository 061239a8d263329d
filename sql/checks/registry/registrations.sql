-- Makes the table that expectations/registry/registrations.yaml checks, with one row for each registration that the
-- cleaning keeps. That includes those that name no organ. If none is kept, every registration has a row, flagged as
-- is_nobody_left.
SELECT
    source_row,
    id,
    organ,
    removal_code,
    first_status_code,
    sex,
    abo,
    id IS NULL AS has_no_id,
    id IS NOT NULL AND count(*) OVER (PARTITION BY id) > 1 AS has_repeated_id,
    organ IS NULL AS has_no_organ,
    removal_code IS NOT NULL AND removal_class IS NULL AS has_unknown_removal,
    exit IS NOT NULL AND own_exit_day IS NULL AS has_no_removal_date,
    removal_day IS NOT NULL AND removal_code IS NULL AND stated_transplant_day IS NULL AS has_no_removal_code,
    first_status_code IS NOT NULL AND first_status IS NULL AS has_unknown_status,
    coalesce(sex NOT IN ('f', 'm', 'u'), false) AS has_unknown_sex,
    coalesce(NOT regexp_full_match(abo, 'a[12]?b?|b|o|z|unk'), false) AS has_unknown_abo,
    false AS is_nobody_left
FROM screened_registrations
WHERE exclusion IS NULL
UNION ALL BY NAME
SELECT source_row, id, true AS is_nobody_left
FROM screened_registrations
WHERE NOT EXISTS (SELECT 1 FROM screened_registrations WHERE exclusion IS NULL)
