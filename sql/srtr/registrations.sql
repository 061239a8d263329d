-- Makes the view registrations from cand_thor, cand_liin or cand_kipa, with one row for each registration. Its columns
-- take the names that the queries in sql/registry/ expect.
WITH centres AS (
    SELECT ctr_id AS centre, min(region) AS region FROM raw_institution GROUP BY ALL
    UNION ALL
    SELECT ctr_cd || ':' || ctr_ty, min(region) FROM raw_institution GROUP BY ALL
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
    floor(can_death_dt) AS list_death_day,
    floor(pers_optn_death_dt) AS optn_death_day,
    floor(pers_ssa_death_dt) AS ssa_death_day,
    floor(pers_restrict_death_dt) AS other_death_day,
    floor(can_endwlfu) AS stated_cutoff_day,
    can_init_stat AS first_status_code,
    coalesce(floor(can_age_in_months_at_listing / 12), floor(try_cast(can_age_at_listing AS DOUBLE))) AS age,
    can_gender AS sex,
    can_abo AS abo,
    CASE
        WHEN can_race = '8' OR (can_race IS NULL AND can_race_srtr = 'white') THEN 'white'
        WHEN can_race = '16' OR (can_race IS NULL AND can_race_srtr = 'black') THEN 'black'
        WHEN coalesce(can_race, can_race_srtr) IS NOT NULL THEN 'other'
    END AS race,
    can_hgt_cm AS height,
    coalesce(can_bmi, can_wgt_kg / (nullif(can_hgt_cm, 0) / 100) ** 2) AS bmi,
    can_dgn AS diagnosis_code,
    can_diab_ty AS diabetes_code,
    can_functn_stat AS function_code,
    can_med_cond AS condition_code,
    can_malig AS malignancy_code,
    can_prev_{{ {"lung": "lu", "liver": "li", "kidney": "ki"}[organ] }} AS earlier_transplants,
    {{ "can_pulm_art_mean" if organ == "lung" else "NULL::DOUBLE" }} AS pa_mean,
    {% if organ == "kidney" and "can_dial_dt" in present[sources.registrations] %}
    greatest(listed_day - coalesce(floor(can_dial_dt), listed_day), 0) / 365.25
    {% else %}NULL::DOUBLE{% endif %} AS dialysis_years,
    coalesce(by_id.region, by_code.region) AS region
    {% for name in kept %}, c.{{ name | name }} AS {{ name | covariate }}{% endfor %}
FROM raw_{{ sources.registrations }} AS c
LEFT JOIN centres AS by_id ON by_id.centre = can_listing_ctr_id
LEFT JOIN centres AS by_code ON by_code.centre = can_listing_ctr_cd || ':' || can_listing_ctr_ty
