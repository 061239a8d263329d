-- Makes the table that expectations/recipients.yaml checks, with one row for each row of plain_recipients. Each flag is
-- true in the rows that break one expectation.
{% from "macros.sql" import before with context %}
WITH candidates AS (
    SELECT id, min(listed_day) AS listed_day, max(end_day) AS end_day, bool_or(outcome = 'transplant') AS is_transplanted
    FROM plain_candidates
    GROUP BY id
)

SELECT
    r.source_row,
    r.id,
    r.transplant_day AS transplanted,
    r.end_day AS "end",
    r.outcome,
    c.id IS NULL AS has_no_candidate,
    r.id IS NOT NULL AND count(*) OVER (PARTITION BY r.id) > 1 AS has_repeated_id,
    r.transplant_day IS NULL AS has_no_transplant,
    r.end_day IS NULL AS has_no_end,
    r.outcome IS NULL AS has_no_outcome,
    coalesce(r.outcome NOT IN ('death', 'alive'), false) AS has_unknown_outcome,
    coalesce({{ before("r.end_day", "r.transplant_day") }}, false) AS ends_before_transplant,
    coalesce({{ before("r.transplant_day", "c.listed_day") }}, false) AS is_before_listing,
    coalesce(NOT c.is_transplanted OR abs(r.transplant_day - c.end_day) > {{ clock.tolerance | value }}, false) AS differs_from_candidate
FROM plain_recipients AS r
LEFT JOIN candidates AS c ON c.id = r.id
