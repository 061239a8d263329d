-- What the cpra suite validates.
SELECT u.source_row, r.id, u.cpra, coalesce(u.cpra NOT BETWEEN 0 AND 1, false) AS is_out_of_range
FROM status_updates AS u
JOIN linked_registrations AS r USING (registration)
