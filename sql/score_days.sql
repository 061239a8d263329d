-- Makes the calendar of the lung score, with one row for each day on which a score was recorded or a candidate
-- was listed. A row counts that day's listings, and those of them who never get a score. A score of 0 is a placeholder,
-- so it does not show that scores were still being calculated.
WITH scored AS (
    SELECT id FROM plain_history WHERE x_las > 0 UNION SELECT id FROM plain_candidates WHERE x_las > 0
),

days AS (
    SELECT measured_day AS day, true AS has_score, 0 AS listed, 0 AS unscored FROM score_updates WHERE las > 0
    UNION ALL
    SELECT c.listed_day, coalesce(c.x_las > 0, false), 1, (s.id IS NULL)::INTEGER FROM plain_candidates AS c LEFT JOIN scored AS s USING (id)
)

SELECT
    day,
    bool_or(has_score) AS has_score,
    sum(listed)::BIGINT AS listed,
    sum(unscored)::BIGINT AS unscored,
    -- Scoring moves the cut-off to its own date, which may lie beyond all that the release holds.
    (
        SELECT least(max(cutoff_day), coalesce(max(stated_cutoff_day), greatest(max(listed_day), max(own_exit_day))))
        FROM screened_registrations
    ) AS cutoff_day
FROM days
WHERE day IS NOT NULL
GROUP BY day
ORDER BY day
