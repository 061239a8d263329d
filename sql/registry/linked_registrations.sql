-- Makes the table linked_registrations, with one row for each registration that is kept and the candidacy to which it
-- belongs. A candidacy joins one person's overlapping registrations, and any that continues a transfer. It has the
-- number of its first registration. A transplant on any of a person's registrations ends all that are open.
WITH kept AS (
    SELECT
        *, row_number() OVER (ORDER BY listed_day, length(id), id, source_row) AS registration
    FROM screened_registrations
    WHERE exclusion IS NULL
),

ended AS (
    SELECT
        r.registration, r.id, r.person, r.listed_day, r.source_row, r.first_status, r.exit AS own_exit,
        min(t.transplant_day) AS transplant_day,
        coalesce(min(t.transplant_day), r.own_exit_day, 'inf') AS exit_day
    FROM kept AS r
    LEFT JOIN screened_registrations AS t
        ON t.person = r.person
        AND t.transplant_day <= coalesce(r.own_exit_day, 'inf')
        AND (t.transplant_day > r.listed_day OR (t.transplant_day = r.listed_day AND t.listed_day = r.listed_day))
    GROUP BY r.registration, r.id, r.person, r.listed_day, r.source_row, r.first_status, r.exit, r.own_exit_day
),

-- reach_day is the last day on which a later listing joins this registration's candidacy. A listing on the day of a
-- transplant starts a new one.
reaching AS (
    SELECT
        *,
        CASE WHEN transplant_day IS NOT NULL THEN 'transplant' ELSE own_exit END AS exit,
        CASE
            WHEN exit = 'transfer' THEN exit_day + {{ rules.transfer_days | value }}
            WHEN {{ (rules.concurrent == "separate") | value }} THEN '-inf'
            WHEN exit = 'transplant' THEN greatest(exit_day - 1, listed_day)
            ELSE exit_day
        END AS reach_day
    FROM ended
),

starting AS (
    SELECT *, listed_day > coalesce(max(reach_day) OVER earlier, '-inf') AS is_first
    FROM reaching
    WINDOW earlier AS (PARTITION BY person ORDER BY registration ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
)

SELECT
    * EXCLUDE (reach_day, own_exit),
    max(registration) FILTER (is_first) OVER (PARTITION BY person ORDER BY registration) AS candidacy
FROM starting
