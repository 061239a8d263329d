-- Makes the view registrations from the cand_ file, with one row for each registration. Its columns take the names
-- that the queries in sql/registry/ expect.
{% from "registry/macros.sql" import any_code, as_code %}
WITH centres AS (
    SELECT ctr_id AS centre, min(region) AS region FROM raw_institution GROUP BY ALL
    UNION ALL
    SELECT ctr_cd || ':' || ctr_ty, min(region) FROM raw_institution GROUP BY ALL
),

follow_up AS (
    SELECT px_id AS recipient, min(floor(tfl_death_dt)) AS death_day FROM raw_{{ sources.transplants }} GROUP BY ALL
)

SELECT
    c.source_row,
    px_id AS id,
    pers_id AS person,
    wl_org AS organ,
    coalesce(can_source = 'l', false) AS is_never_listed,
    floor(can_listing_dt) AS listed_day,
    floor(can_rem_dt) AS removal_day,
    can_rem_cd AS removal_code,
    floor(rec_tx_dt) AS stated_transplant_day,
    NULL::VARCHAR AS transplanted_organ,
    floor(can_death_dt) AS list_death_day,
    floor(pers_optn_death_dt) AS optn_death_day,
    floor(pers_ssa_death_dt) AS ssa_death_day,
    floor(pers_restrict_death_dt) AS other_death_day,
    follow_up.death_day AS follow_up_death_day,
    floor(can_endwlfu) AS stated_cutoff_day,
    can_init_stat AS first_status_code,
    coalesce(floor(can_age_in_months_at_listing / 12), floor(try_cast(can_age_at_listing AS DOUBLE))) AS age,
    can_gender AS sex_code,
    can_abo AS blood_type_code,
    CASE
        WHEN can_race IN {{ code_lists.race.items() | rejectattr(1, "eq", "unknown") | map("first") | list | value }} THEN can_race
        ELSE coalesce(can_race_srtr, can_race)
    END AS race_code,
    {{ as_code("can_ethnicity_srtr") }} AS hispanic_code,
    can_hgt_cm AS height,
    coalesce(can_bmi, can_wgt_kg / (nullif(can_hgt_cm, 0) / 100) ** 2) AS bmi,
    can_dgn AS diagnosis_code,
    can_diab_ty AS diabetes_code,
    can_functn_stat AS no_help_code,
    can_med_cond AS hospitalised_code,
    can_malig AS malignancy_code,
    {{ any_code("can_prev_" ~ organ.code | lower) }} AS earlier_transplant_code,
    {% block columns %}{% endblock %}
    coalesce(by_id.region, by_code.region) AS region
    {% for name in kept %}, c.{{ name | name }} AS {{ name | covariate }}{% endfor %}
FROM raw_{{ sources.registrations }} AS c
LEFT JOIN follow_up ON follow_up.recipient = px_id
LEFT JOIN centres AS by_id ON by_id.centre = can_listing_ctr_id
LEFT JOIN centres AS by_code ON by_code.centre = can_listing_ctr_cd || ':' || can_listing_ctr_ty
