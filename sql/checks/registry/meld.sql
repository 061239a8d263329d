-- Makes the table that expectations/registry/meld.yaml checks, with one row for each liver status update. It flags a
-- MELD value in use that is neither a score nor a liver status code (6000 to 6999).
SELECT
    u.source_row,
    r.id,
    coalesce(u.is_used AND abs(u.meld_code) >= 100 AND u.meld_code NOT BETWEEN 6000 AND 6999, false) AS is_not_a_score
FROM status_updates AS u
JOIN linked_registrations AS r USING (registration)
