-- Lists the cohort's candidates whose transplant came from a living donor, by their record of the transplant or by a
-- registry's code for their removal.
SELECT candidate
FROM cohort
WHERE outcome = 'transplant' AND (
    false
    {% if has_column %}OR id IN (SELECT id FROM plain_recipients WHERE x_living_donor = 1){% endif %}
    {% if has_codes %}
    OR id IN (
        SELECT c.id
        FROM candidacies AS c
        JOIN screened_registrations AS r ON r.person = c.person AND r.transplant_day = c.transplant_day
        WHERE r.removal_class = 'living_donor'
    )
    {% endif %}
)
