-- Makes the timeline, which puts the history in order once, for the gate and for every model. Each candidate has a row
-- for their listing, and then one for each of their rows of plain_history, from the earliest. `owner` is the candidate's
-- source row, `day` counts from their listing, and `position` is the row's place in plain_history, counted from 0.
-- A listing has no position, and a row with no candidate has no owner: both are then -1.
{% from "macros.sql" import since with context %}
WITH owners AS (
    -- The gate has yet to refuse a repeated id, which must not multiply the history's rows.
    SELECT id, min(source_row)::INTEGER AS owner, min(listed_day) AS listed_day FROM plain_candidates GROUP BY id
)

SELECT owner, day, position
FROM (
    SELECT source_row::INTEGER AS owner, '-inf'::DOUBLE AS moment, '-inf'::DOUBLE AS day, -1 AS position
    FROM plain_candidates

    UNION ALL

    SELECT coalesce(c.owner, -1), h.moment, {{ since("h.measured_day", "c.listed_day") }}, h.rowid::INTEGER
    FROM plain_history AS h
    LEFT JOIN owners AS c USING (id)
)
ORDER BY owner, moment
