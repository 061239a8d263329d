-- Makes the table of the cohort's recipients, with one row for each and follow-up in days since transplant. A covariate
-- that the recipients' table lacks takes its last value in the history before the day of transplant, or else its value
-- in the candidates' table. For a transplant on the day of listing, a value measured that day counts.
{% from "macros.sql" import known_at_transplant, since with context %}
WITH transplanted AS (
    SELECT c.candidate, c.listed_day, r.*, {{ since("r.end_day", "r.transplant_day") }} AS lived_days
    FROM cohort AS c
    JOIN plain_recipients AS r USING (id)
    WHERE NOT c.is_cut_short  -- one transplanted after the study stopped is still waiting in the cohort
),

measured AS (
    SELECT
        t.candidate
        {% for x in carried if x.in_history %}, arg_max(h.{{ x.name | covariate }}, h.moment) AS {{ x.name | covariate }}{% endfor %}
    FROM transplanted AS t
    JOIN plain_history AS h ON h.id = t.id
    WHERE {{ known_at_transplant("h", "t") }}
    GROUP BY t.candidate
)

SELECT
    t.candidate,
    t.source_row AS recipients_row,
    p.source_row AS candidates_row,
    CASE WHEN t.lived_days = 0 THEN {{ clock.zero_length | value }} ELSE t.lived_days END AS follow_up_days,
    t.lived_days = 0 AS is_same_day,
    t.outcome = 'death' AS has_died
    {% if waited %}, {{ since("t.transplant_day", "t.listed_day") }} AS x_waited{% endif %}
    {% for name in own %}, t.{{ name | covariate }}{% endfor %}
    {% for x in carried %},
    coalesce(
        {% if x.in_history %}m.{{ x.name | covariate }},{% endif %}
        {{ "p." ~ (x.name | covariate) if x.in_candidates else "NULL" }}
    ) AS {{ x.name | covariate }}
    {% endfor %}
FROM transplanted AS t
JOIN plain_candidates AS p ON p.id = t.id
LEFT JOIN measured AS m ON m.candidate = t.candidate
ORDER BY t.candidate
