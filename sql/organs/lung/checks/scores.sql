-- Makes the table that expectations/organs/lung/scores.yaml checks, with one row for each update of a lung score.
SELECT
    u.source_row, c.id, u.las, u.has_no_date, u.is_long_after_exit, u.is_long_before_listing, u.is_out_of_range,
    u.is_set_aside, false AS is_unmatched
FROM score_updates AS u
JOIN candidacies AS c USING (candidacy)
UNION ALL BY NAME
SELECT source_row, id, true AS is_unmatched FROM unmatched_rows WHERE role = 'scores' AND is_whole_file
