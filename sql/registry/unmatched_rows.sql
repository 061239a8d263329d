-- Makes the table unmatched_rows, with one row for each row of a history whose id is no registration's. If that is so
-- of the whole file, the two files write their ids differently, or come from different releases.
{% for role in histories %}
SELECT
    {{ role | value }} AS role, source_row, id,
    NOT EXISTS (SELECT 1 FROM {{ role }} SEMI JOIN screened_registrations USING (id)) AS is_whole_file
FROM {{ role }}
ANTI JOIN screened_registrations USING (id)
{{ "UNION ALL" if not loop.last }}
{% endfor %}
