-- Makes the table candidacies, with one row for each candidacy, saying when and how it ended. A candidacy is a set of
-- one person's linked registrations (see linked_registrations.sql), and becomes one candidate. It takes the id and the
-- values at listing of its first registration.
WITH merged AS (
    SELECT
        candidacy,
        count(*) AS registrations,
        min(transplant_day) AS transplant_day,
        coalesce(min(transplant_day), max(exit_day)) AS list_end_day,
        -- The latest exit counts. Among exits on one day, death is preferred, then removal as too sick, then the rest.
        arg_max(exit, (exit_day, exit = 'death', exit = 'too_sick', registration)) AS last_exit
    FROM linked_registrations
    GROUP BY candidacy
),

-- Follow-up after a removal must stop when the person is listed again or transplanted.
resumed AS (
    SELECT
        m.candidacy,
        least(
            min(o.listed_day) FILTER (o.exclusion IS NULL AND o.listed_day >= m.list_end_day AND o.listed_day > f.listed_day),
            min(coalesce(o.transplant_day, o.stated_transplant_day))
                FILTER (coalesce(o.transplant_day, o.stated_transplant_day) >= m.list_end_day)
        ) AS resumed_day
    FROM merged AS m
    JOIN linked_registrations AS f ON f.registration = m.candidacy
    JOIN screened_registrations AS o ON o.person = f.person
    GROUP BY m.candidacy
),

dated AS (
    SELECT
        m.*, s.source_row, s.id, s.person, s.listed_day, s.cutoff_day, s.death_days,
        CASE
            WHEN m.transplant_day IS NOT NULL THEN NULL  -- the transplant shows that they lived until then
            WHEN last_exit = 'too_sick' AND {{ (rules.too_sick == "death") | value }} THEN least(s.death_day, list_end_day)
            ELSE s.death_day
        END AS death_day,
        s.death_day < m.transplant_day AS has_death_before_transplant,
        CASE
            WHEN list_end_day > s.cutoff_day OR last_exit = 'death' THEN s.cutoff_day
            WHEN {{ (rules.after_removal == "follow") | value }} THEN least(s.cutoff_day, resumed_day)
            ELSE list_end_day
        END AS followed_to_day
    FROM merged AS m
    JOIN resumed USING (candidacy)
    JOIN linked_registrations AS f ON f.registration = m.candidacy
    JOIN screened_registrations AS s ON s.source_row = f.source_row
)

SELECT
    *,
    CASE
        WHEN transplant_day <= cutoff_day THEN 'transplant'
        WHEN death_day <= followed_to_day THEN 'death'
        WHEN list_end_day > cutoff_day THEN 'waiting'
        ELSE 'removed'
    END AS outcome,
    CASE outcome WHEN 'transplant' THEN transplant_day WHEN 'death' THEN death_day ELSE followed_to_day END AS end_day,
    least(list_end_day, end_day) AS delisted_day
FROM dated
