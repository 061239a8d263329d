-- Makes the view registrations from THORACIC_DATA or LIVER_DATA, with one row for each registration. Its columns take
-- the names that the queries in sql/registry/ expect.
SELECT
    source_row,
    wl_id_code AS id,
    pt_code AS person,
    {{ "wl_org" if "wl_org" in present[sources.registrations] else "'li'" }} AS organ,
    wl_id_code IS NULL AS is_never_listed,
    floor(init_date) AS listed_day,
    -- END_DATE holds the cut-off for those still waiting.
    CASE WHEN rem_cd IS NOT NULL THEN floor(end_date) END AS removal_day,
    rem_cd AS removal_code,
    floor(tx_date) AS stated_transplant_day,
    floor(death_date) AS list_death_day,
    floor(composite_death_date) AS optn_death_day,
    floor(ssdmf_death_date) AS ssa_death_day,
    NULL::DOUBLE AS other_death_day,
    CASE WHEN rem_cd IS NULL THEN floor(end_date) END AS stated_cutoff_day,
    init_stat AS first_status_code,
    floor(init_age) AS age,
    gender AS sex,
    abo,
    CASE WHEN ethcat = '1' THEN 'white' WHEN ethcat = '2' THEN 'black' WHEN ethcat IS NOT NULL THEN 'other' END AS race,
    init_hgt_cm AS height,
    bmi_tcr AS bmi,
    {{ "tcr_dgn" if organ == "lung" else "dgn_tcr" }} AS diagnosis_code,
    diab AS diabetes_code,
    func_stat_tcr AS function_code,
    med_cond_tcr AS condition_code,
    malig_tcr AS malignancy_code,
    num_prev_tx AS earlier_transplants,
    NULL::DOUBLE AS pa_mean,
    NULL::DOUBLE AS dialysis_years,
    region
    {% for name in kept %}, {{ name | name }} AS {{ name | covariate }}{% endfor %}
FROM raw_{{ sources.registrations }}
