-- Makes the table activity, with one row for each candidacy's listing and each later day on which it turns active or
-- inactive. A candidacy is active while any of its registrations is, and never after removal.
WITH first_updates AS (
    SELECT registration, min(measured_day) AS day FROM status_updates WHERE is_used GROUP BY registration
),

-- After a transfer, the new registration may keep the old listing date. It has no status until the transfer.
backdated AS (
    SELECT r.registration, max(old.exit_day) AS day
    FROM linked_registrations AS r
    JOIN first_updates AS u USING (registration)
    JOIN linked_registrations AS old ON old.candidacy = r.candidacy AND old.registration != r.registration
    WHERE old.exit = 'transfer' AND old.listed_day <= r.listed_day AND old.exit_day BETWEEN r.listed_day AND u.day
    GROUP BY r.registration
),

statements AS (
    SELECT
        registration, coalesce(b.day, listed_day) AS day, '-inf'::DOUBLE AS sequence,
        first_status IS DISTINCT FROM 'inactive' AS is_active
    FROM linked_registrations
    LEFT JOIN backdated AS b USING (registration)
    UNION ALL
    SELECT registration, greatest(u.measured_day, r.listed_day), u.measured_day, u.status = 'active'
    FROM status_updates AS u
    JOIN linked_registrations AS r USING (registration)
    WHERE u.is_used AND u.status IN ('active', 'inactive')
    UNION ALL
    SELECT registration, r.exit_day, 'inf'::DOUBLE, false
    FROM linked_registrations AS r
    JOIN candidacies AS c USING (candidacy)
    WHERE r.exit_day < c.end_day
),

steps AS (
    SELECT
        registration, day,
        is_active::INTEGER - lag(is_active::INTEGER, 1, 0) OVER (PARTITION BY registration ORDER BY day, sequence) AS step
    FROM statements
),

daily AS (
    SELECT candidacy, day, sum(sum(step)) OVER (PARTITION BY candidacy ORDER BY day) > 0 AS is_active
    FROM steps
    JOIN linked_registrations USING (registration)
    GROUP BY candidacy, day
)

SELECT candidacy, day, is_active
FROM daily
QUALIFY is_active IS DISTINCT FROM lag(is_active) OVER (PARTITION BY candidacy ORDER BY day)
