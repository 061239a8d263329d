-- Makes the table that expectations/registry/risks.yaml checks, with one row for each update of lung risk factors.
SELECT
    u.source_row,
    c.id,
    u.group_code,
    u.has_no_date,
    u.is_set_aside,
    coalesce(u.group_code NOT IN ('a', 'b', 'c', 'd'), false) AS has_unknown_group
FROM risk_updates AS u
JOIN candidacies AS c USING (candidacy)
