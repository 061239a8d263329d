-- Makes the table unmatched_rows, with one row for each row of a history in which no id at all is a registration's.
-- That happens when two files write their ids differently, or come from different releases.
{% for role in ["statuses"] + (["scores", "risks"] if organ == "lung" else []) %}
SELECT {{ role | value }} AS role, source_row, id
FROM {{ role }}
WHERE NOT EXISTS (SELECT 1 FROM {{ role }} SEMI JOIN screened_registrations USING (id))
{{ "UNION ALL" if not loop.last }}
{% endfor %}
