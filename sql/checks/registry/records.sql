-- Makes the table that expectations/registry/records.yaml checks, with one row for each registration for the study's
-- organ, whether or not the cleaning keeps it.
{% from "registry/macros.sql" import late_days %}
SELECT
    r.source_row,
    r.id,
    r.transplanted_organ,
    r.ruled_out IS NOT DISTINCT FROM 'no listing date' AS has_no_listing,
    r.ruled_out IS NOT DISTINCT FROM 'not a real listing' AS is_error,
    coalesce(r.removal_day < r.listed_day, false) AND NOT is_error AS is_removed_early,
    coalesce(r.stated_transplant_day < r.listed_day, false) AND NOT is_error AS is_transplanted_early,
    coalesce(r.death_day < r.listed_day, false) AND NOT is_error AS has_died_early,
    coalesce(c.has_death_before_transplant, false) AS has_death_before_transplant,
    coalesce(list_max(c.death_days) - list_min(c.death_days) > {{ late_days }}, false) AS has_distant_deaths,
    coalesce(r.gave_another_organ AND r.transplanted_organ NOT IN {{ organs | value }}, false) AS has_unknown_organ,
    coalesce(c.outcome = 'transplant' AND {{ has_transplants | value }}, false)
        AND NOT EXISTS (SELECT 1 FROM plain_recipients AS p WHERE p.id = c.id) AS has_no_transplant_record,
    -- A history may cover more people than the registrations, or fewer. Both at once means that ids do not match.
    c.id IS NOT NULL AND NOT EXISTS (SELECT 1 FROM status_updates AS u WHERE u.candidacy = c.candidacy)
        AND (SELECT count(DISTINCT id) >= {{ fewest }} FROM unmatched_rows WHERE role = 'statuses' AND NOT is_whole_file)
        AS has_no_history
FROM screened_registrations AS r
LEFT JOIN candidacies AS c USING (source_row)
WHERE r.is_our_organ AND r.ruled_out IS DISTINCT FROM 'never listed'
