-- Makes one row, with the first day of listing in the study's period and the last day on which any of those who were
-- listed in it was on the list.
SELECT min(listed_day) AS first_day, max(least(end_day, delisted_day)) AS last_day
FROM plain_candidates
WHERE true
    {% if cohort.listed_from %}AND listed_day >= {{ cohort.listed_from | value }}{% endif %}
    {% if cohort.listed_to %}AND listed_day <= {{ cohort.listed_to | value }}{% endif %}
