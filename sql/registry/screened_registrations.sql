-- Makes the table screened_registrations, with one row for each registration in the file. A row says how the
-- registration ended and when its person died, and gives the first reason, if any, to leave it out.
{% from "registry/macros.sql" import answer, are_few, death_day with context %}
WITH classified AS (
    SELECT
        r.* EXCLUDE (person, stated_transplant_day),
        coalesce(r.person, 'registration ' || coalesce(r.id, r.source_row::VARCHAR)) AS person,
        k.class AS removal_class,
        -- The files mix organs. Only a transplant that includes the study's organ ends a wait for it.
        CASE k.class
            WHEN 'own_transplant' THEN true
            WHEN 'other_transplant' THEN false
            ELSE coalesce(coalesce(r.transplanted_organ, r.organ) IN {{ transplants_with | value }}, true)
        END AS would_give_our_organ,
        CASE WHEN would_give_our_organ THEN r.stated_transplant_day END AS stated_transplant_day,
        CASE
            WHEN k.class IN ('own_transplant', 'other_transplant') THEN 'transplant'
            WHEN k.class = 'living_donor' THEN {{ rules.living_donor | value }}
            WHEN k.class = 'operative_death' THEN {{ rules.operative_death | value }}
            WHEN k.class IS NULL AND r.stated_transplant_day IS NOT NULL THEN 'transplant'
            WHEN k.class IS NULL AND r.removal_day IS NOT NULL THEN 'removed'
            ELSE k.class
        END AS stated_exit,
        coalesce(stated_exit = 'transplant' AND NOT would_give_our_organ, false) AS gave_another_organ,
        CASE WHEN gave_another_organ THEN 'removed' ELSE stated_exit END AS exit,
        CASE WHEN exit = 'transplant' THEN coalesce(r.stated_transplant_day, r.removal_day) END AS transplant_day,
        CASE WHEN exit = 'death' THEN coalesce(r.list_death_day, r.removal_day) ELSE r.list_death_day END AS reported_death_day,
        coalesce(
            transplant_day,
            r.removal_day,
            CASE WHEN exit = 'death' THEN r.list_death_day WHEN gave_another_organ THEN r.stated_transplant_day END
        ) AS own_exit_day,
        coalesce(r.organ IN {{ rules.organs | value }}, false) AS is_our_organ,
        s.class AS first_status
    FROM registrations AS r
    LEFT JOIN codes AS k ON k.kind = 'removal' AND k.code = r.removal_code
    LEFT JOIN codes AS s ON s.kind = 'status' AND s.code = r.first_status_code
),

-- A death may be recorded on any of a person's rows.
deaths AS (
    SELECT
        person,
        list(optn_death_day) AS optn, list(ssa_death_day) AS ssa, list(other_death_day) AS other,
        list_concat(list(reported_death_day), list(follow_up_death_day)) AS reported,
        list_distinct(list_concat(optn, ssa, other, reported)) AS death_days,
        {{ death_day(rules.death_date, ["optn", "ssa", "other", "reported"]) }} AS death_day
    FROM classified
    WHERE coalesce(optn_death_day, ssa_death_day, other_death_day, reported_death_day, follow_up_death_day) IS NOT NULL
    GROUP BY person
),

transplanted AS (
    SELECT person, min(transplant_day) AS first_transplant_day FROM classified WHERE transplant_day IS NOT NULL GROUP BY person
),

release AS (
    SELECT coalesce({{ rules.cutoff | value }}, max(stated_cutoff_day), greatest(max(listed_day), max(own_exit_day))) AS cutoff_day
    FROM classified
),

ruled AS (
    SELECT
        c.*, d.death_day, coalesce(d.death_days, []) AS death_days, cutoff_day,
        CASE
            WHEN NOT is_our_organ AND organ IS NOT NULL THEN 'listed for another organ'
            WHEN is_never_listed THEN 'never listed'
            WHEN listed_day IS NULL AND removal_day IS NULL AND removal_code IS NULL AND exit IS NOT NULL THEN 'never listed'
            WHEN listed_day IS NULL THEN 'no listing date'
            WHEN exit = 'error' THEN 'not a real listing'
            WHEN transplant_day < listed_day THEN 'transplanted before listing'
            WHEN own_exit_day < listed_day THEN 'removed before listing'
            WHEN d.death_day < listed_day THEN 'died before listing'
            WHEN listed_day > {{ rules.last_listing | value if rules.last_listing is defined else "cutoff_day" }} THEN 'listed after the cut-off'
            {% if rules.retransplants == "exclude" %}
            WHEN {{ answer("earlier_transplant", "c") }} = 1 OR t.first_transplant_day < listed_day
                OR (t.first_transplant_day = listed_day AND transplant_day IS DISTINCT FROM listed_day AND EXISTS (
                    SELECT 1 FROM classified AS o
                    WHERE o.person = c.person AND o.transplant_day = c.listed_day AND o.listed_day < c.listed_day
                )) THEN 'transplanted before'
            {% endif %}
        END AS ruled_out
    FROM classified AS c
    LEFT JOIN deaths AS d USING (person)
    LEFT JOIN transplanted AS t USING (person)
    CROSS JOIN release
),

shared_ids AS (
    SELECT id FROM classified WHERE id IS NOT NULL GROUP BY id HAVING count(*) > 1
),

-- Among the rows that share an id, the first of each set that agree in every column that is read.
originals AS (
    SELECT source_row FROM (
        SELECT min(r.source_row) AS source_row, r.* EXCLUDE (source_row)
        FROM registrations AS r
        SEMI JOIN shared_ids USING (id)
        GROUP BY ALL
    )
),

sharing AS (
    SELECT source_row, o.source_row IS NULL AS is_copy, count(o.source_row) OVER (PARTITION BY id) AS versions
    FROM ruled
    SEMI JOIN shared_ids USING (id)
    LEFT JOIN originals AS o USING (source_row)
    WHERE ruled_out IS NULL
),

-- The faults that no rule can repair, among the registrations that would otherwise be kept.
faults AS (
    SELECT
        source_row,
        coalesce(is_copy, false) AS is_duplicate,
        id IS NULL AS has_no_id,
        coalesce(versions > 1, false) AS has_repeated_id,
        organ IS NULL AS has_no_organ,
        removal_code IS NOT NULL AND removal_class IS NULL AS has_unknown_removal,
        exit IS NOT NULL AND own_exit_day IS NULL AS has_no_removal_date,
        first_status_code IS NOT NULL AND first_status IS NULL AS has_unknown_status,
        CASE
            WHEN is_duplicate THEN 'an exact duplicate'
            WHEN has_no_id THEN 'no id'
            WHEN has_repeated_id THEN 'an id that a different row has too'
            WHEN has_no_organ THEN 'no organ'
            WHEN has_unknown_removal THEN 'an unknown removal code'
            WHEN has_no_removal_date THEN 'a removal with no date'
            WHEN has_unknown_status THEN 'an unknown status code'
        END AS fault,
        fault IS NOT NULL AS is_faulty
    FROM ruled
    LEFT JOIN sharing USING (source_row)
    WHERE ruled_out IS NULL
),

judged AS (
    SELECT *, is_faulty AND {{ are_few("faults", "faults", unreadable.registrations, rules) }} AS is_set_aside FROM faults
)

SELECT *, coalesce(ruled_out, CASE WHEN is_set_aside THEN 'set aside for ' || fault END) AS exclusion
FROM ruled
LEFT JOIN judged USING (source_row)
