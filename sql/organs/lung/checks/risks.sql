-- Makes the table that expectations/organs/lung/risks.yaml checks, with one row for each update of lung risk factors.
SELECT
    u.source_row,
    c.id,
    u.group_code,
    u.has_no_date,
    u.is_long_after_exit,
    u.is_set_aside,
    false AS is_unmatched,
    coalesce(u.group_code NOT IN ('a', 'b', 'c', 'd'), false) AS has_unknown_group
FROM risk_updates AS u
JOIN candidacies AS c USING (candidacy)
UNION ALL BY NAME
SELECT source_row, id, true AS is_unmatched FROM unmatched_rows WHERE role = 'risks' AND is_whole_file
