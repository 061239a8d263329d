-- Makes the table that expectations/organs/kidney/cpra.yaml checks, with one row for each kidney status update. It
-- flags a CPRA (calculated panel reactive antibody) that is not between 0 and 1.
SELECT u.source_row, r.id, u.cpra, u.is_out_of_range, u.is_set_aside
FROM status_updates AS u
JOIN linked_registrations AS r USING (registration)
