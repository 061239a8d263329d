-- Makes the table cleaning_counts, with one row for each cleaning rule that applied and the number of times it did. The
-- registrations read, less those excluded and those merged, equal the number of candidates.
WITH counts (position, action, reason, count) AS (
    SELECT 0, 'read', 'registrations', count(*) + {{ unreadable.registrations }} FROM screened_registrations
    UNION ALL SELECT 1, 'excluded', 'set aside for a cell that cannot be read', {{ unreadable.registrations }}
    UNION ALL SELECT 1, 'excluded', exclusion, count(*) FROM screened_registrations WHERE exclusion IS NOT NULL GROUP BY exclusion
    UNION ALL SELECT 2, 'merged', 'concurrent or transferred registrations', count_if(NOT is_first) FROM linked_registrations
    UNION ALL SELECT 3, 'repaired', 'removal date before the listing, not used', count_if(removal_day < listed_day AND exclusion IS NULL) FROM screened_registrations
    UNION ALL SELECT 3, 'repaired', 'conflicting death dates, settled by the rule', count_if(len(death_days) > 1) FROM candidacies
    UNION ALL SELECT 3, 'repaired', 'death date before a transplant, not used', count_if(has_death_before_transplant) FROM candidacies
    UNION ALL SELECT 3, 'repaired', 'death after removal, counted as a death', count_if(outcome = 'death' AND end_day > list_end_day) FROM candidacies
    UNION ALL SELECT 3, 'repaired', 'death date while still listed, counted as the exit', count_if(outcome = 'death' AND end_day < list_end_day) FROM candidacies
    UNION ALL SELECT 3, 'repaired', 'exit after the cut-off, counted as still waiting', count_if(outcome = 'waiting' AND isfinite(list_end_day)) FROM candidacies
    UNION ALL SELECT 3, 'repaired', 'transfer with no later registration, counted as a removal', count_if(last_exit = 'transfer' AND outcome != 'waiting') FROM candidacies
    {% if rules.too_sick == "death" %}
    UNION ALL SELECT 3, 'repaired', 'removed as too sick, counted as a death', count_if(last_exit = 'too_sick' AND outcome = 'death') FROM candidacies
    {% endif %}
    UNION ALL SELECT 3, 'repaired', 'died during the operation, counted as a {{ rules.operative_death }}',
        count_if(removal_class = 'operative_death' AND exclusion IS NULL) FROM screened_registrations
    UNION ALL SELECT 3, 'repaired', 'transplant of another organ, which does not end the wait', count(*)
        FROM screened_registrations SEMI JOIN candidacies USING (person) WHERE gave_another_organ
    UNION ALL SELECT 3, 'repaired', 'death recorded only on another of the person''s rows', count(*) FROM (
        SELECT 1
        FROM candidacies AS c
        JOIN linked_registrations AS l USING (candidacy)
        JOIN screened_registrations AS s ON s.source_row = l.source_row
        WHERE len(c.death_days) > 0
        GROUP BY candidacy
        HAVING count(coalesce(optn_death_day, ssa_death_day, other_death_day, reported_death_day, follow_up_death_day)) = 0
    )
    UNION ALL SELECT 3, 'repaired', 'placeholder dates of 1 January 1900, taken as unknown', {{ placeholders }}
    UNION ALL SELECT 3, 'repaired', reason, count FROM value_counts
    {% for name, count in unreadable_elsewhere.items() %}
    UNION ALL SELECT 4, 'repaired', {{ ("rows of " ~ name ~ " with a cell that cannot be read, set aside") | value }}, {{ count }}
    {% endfor %}
    {% if present[sources.transplants] %}
    UNION ALL SELECT 3, 'repaired', 'transplanted with no transplant record, so not among the recipients', count(*)
        FROM candidacies ANTI JOIN plain_recipients USING (id) WHERE outcome = 'transplant'
    UNION ALL SELECT 3, 'repaired', 'further transplant records of one candidate, not used', count(*) - count(DISTINCT candidacy)
        FROM transplant_records JOIN candidacies USING (candidacy) WHERE outcome = 'transplant'
    UNION ALL SELECT 3, 'repaired', 'transplant records of no registration in the file, not used', count(id)
        FROM transplants ANTI JOIN screened_registrations USING (id)
    {% endif %}
    {% for role, name in histories.items() %}
    UNION ALL SELECT 4, 'repaired', '{{ name }} rows of no registration in the file, not used', count(*)
        FROM unmatched_rows WHERE role = {{ role | value }}
    UNION ALL SELECT 4, 'repaired', '{{ name }} rows written at or after the exit, not used', count_if(is_too_late AND NOT is_set_aside) FROM {{ name }}_updates
    UNION ALL SELECT 4, 'repaired', '{{ name }} rows that no rule can repair, set aside', count_if(is_set_aside) FROM {{ name }}_updates
    UNION ALL SELECT 4, 'repaired', '{{ name }} rows overruled on the same day', count_if(is_overruled AND NOT (is_too_late OR is_set_aside)) FROM {{ name }}_updates
    {% if role != "statuses" or statuses_have_values | default(true) %}
    UNION ALL SELECT 4, 'repaired', 'late first {{ name }} rows, moved to the listing', count_if(is_used AND used_day < measured_day) FROM {{ name }}_updates
    {% endif %}
    {% endfor %}
    UNION ALL SELECT 5, 'repaired', 'status codes that leave the last status standing', count_if(is_used AND status = 'ignore') FROM status_updates
    UNION ALL SELECT 5, 'repaired', 'status periods whose stated end disagrees with the next start', count(*) FROM (
        SELECT 1 FROM status_updates WHERE is_used
        QUALIFY lead(measured_day) OVER (PARTITION BY registration ORDER BY measured_day) - stated_end_day NOT IN (0, 1)
    )
    {% block counts %}{% endblock %}
)

SELECT row_number() OVER (ORDER BY position, reason) AS position, action, reason, count::BIGINT AS count
FROM counts
WHERE count > 0
