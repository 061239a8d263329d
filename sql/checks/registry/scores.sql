-- Makes the table that expectations/registry/scores.yaml checks, with one row for each update of a lung score.
SELECT u.source_row, c.id, u.las, u.measured_day IS NULL AS has_no_date, u.las NOT BETWEEN 0 AND 100 AS is_out_of_range
FROM score_updates AS u
JOIN candidacies AS c USING (candidacy)
