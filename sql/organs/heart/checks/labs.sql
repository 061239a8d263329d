-- Makes the table that expectations/organs/heart/labs.yaml checks, with one row for each update of laboratory values.
SELECT u.source_row, c.id, u.has_no_date, u.is_long_after_exit, u.is_set_aside, false AS is_unmatched
FROM lab_updates AS u
JOIN candidacies AS c USING (candidacy)
UNION ALL BY NAME
SELECT source_row, id, true AS is_unmatched FROM unmatched_rows WHERE role = 'labs' AND is_whole_file
