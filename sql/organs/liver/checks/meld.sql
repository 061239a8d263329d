-- Makes the table that expectations/organs/liver/meld.yaml checks, with one row for each liver status update. It flags
-- a MELD value in use that is neither a score nor a liver status code (6000 to 6999).
SELECT u.source_row, r.id, u.is_not_a_score AND (u.is_used OR u.is_set_aside) AS is_not_a_score, u.is_set_aside
FROM status_updates AS u
JOIN linked_registrations AS r USING (registration)
