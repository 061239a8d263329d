-- Makes the table that expectations/history.yaml checks, with one row for each row of plain_history. A suite sees only
-- one table, so comparisons with the candidates are made here and passed on as flags.
{% from "macros.sql" import before with context %}
WITH candidates AS (
    SELECT id, max(end_day) AS end_day FROM plain_candidates GROUP BY id
),

-- Find the ids and times that may have several rows, since those are neighbours in the timeline. This step only narrows
-- the search: the next compares the values.
repeated AS (
    SELECT hash(id, moment) AS key
    FROM plain_history
    WHERE rowid IN (SELECT position FROM timeline QUALIFY position >= 0 AND (day != lag(day) OVER ()) IS NOT TRUE)
),

conflicts AS (
    SELECT
        id, moment
        {% for column in history_columns %}, min({{ column | covariate }}) != max({{ column | covariate }}) AS {{ column | covariate }}{% endfor %}
    FROM plain_history
    WHERE hash(id, moment) IN (SELECT key FROM repeated)
    GROUP BY ALL
    HAVING {% for column in history_columns %}min(plain_history.{{ column | covariate }}) != max(plain_history.{{ column | covariate }}){{ " OR " if not loop.last }}{% endfor %}
)

SELECT
    h.source_row,
    h.id,
    h.measured_day AS time,
    h.x_active AS active,
    c.id IS NULL AS has_no_candidate,
    h.measured_day IS NULL AS has_no_time,
    coalesce(h.x_active NOT IN (0, 1), false) AS has_unknown_status,
    coalesce({{ before("c.end_day", "h.measured_day") }}, false) AS is_after_end
    {% for column in history_columns %}, coalesce(k.{{ column | covariate }}, false) AS {{ ("has_conflict_" ~ column) | name }}{% endfor %}
FROM plain_history AS h
LEFT JOIN candidates AS c ON c.id = h.id
LEFT JOIN conflicts AS k ON k.id = h.id AND k.moment = h.moment
