-- Makes the table that expectations/candidates.yaml checks, with one row for each row of plain_candidates. Each flag is
-- true in the rows that break one expectation.
{% from "macros.sql" import before with context %}
SELECT
    source_row,
    id,
    listed_day AS listed,
    end_day AS "end",
    outcome,
    id IS NULL AS has_no_id,
    id IS NOT NULL AND count(*) OVER (PARTITION BY id) > 1 AS has_repeated_id,
    listed_day IS NULL AS has_no_listing,
    end_day IS NULL AS has_no_end,
    outcome IS NULL AS has_no_outcome,
    coalesce(outcome NOT IN ('death', 'transplant', 'removed', 'waiting'), false) AS has_unknown_outcome,
    coalesce({{ before("end_day", "listed_day") }}, false) AS ends_before_listing
FROM plain_candidates
