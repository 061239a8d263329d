-- Makes the table that expectations/organs/heart/devices.yaml checks, with one row for each heart candidate. It flags
-- everyone who held one of statuses 1 to 4, if no form at all that justifies that status could be joined to a candidate.
SELECT
    c.source_row,
    c.id,
    EXISTS (
        SELECT 1 FROM plain_history AS h
        WHERE h.id = c.id AND h.x_status <= 4
            AND h.x_status NOT IN (SELECT DISTINCT form_status FROM lab_updates WHERE form_status IS NOT NULL)
    ) AS lacks_forms
FROM plain_candidates AS c
