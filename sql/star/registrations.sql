-- Makes the view registrations from the main table, such as THORACIC_DATA, with one row for each registration. Its
-- columns take the names that the queries in sql/registry/ expect.
{% from "registry/macros.sql" import any_code, as_code, has_class with context %}
SELECT
    source_row,
    wl_id_code AS id,
    pt_code AS person,
    {{ "wl_org" if "wl_org" in present[sources.registrations] else organ.code | lower | value }} AS organ,
    wl_id_code IS NULL AS is_never_listed,
    floor(init_date) AS listed_day,
    -- END_DATE holds the cut-off for those still waiting.
    CASE WHEN rem_cd IS NOT NULL THEN floor(end_date) END AS removal_day,
    rem_cd AS removal_code,
    floor(tx_date) AS stated_transplant_day,
    -- ORGAN is filled only at transplant, so it says what was received and never which list someone is on.
    {{ as_code("r.organ") }} AS transplanted_organ,
    floor(death_date) AS list_death_day,
    floor(composite_death_date) AS optn_death_day,
    floor(ssdmf_death_date) AS ssa_death_day,
    NULL::DOUBLE AS other_death_day,
    CASE WHEN {{ has_class("recipient_died", "r", "yes") }} THEN floor(px_stat_date) END AS follow_up_death_day,
    CASE WHEN rem_cd IS NULL THEN floor(end_date) END AS stated_cutoff_day,
    init_stat AS first_status_code,
    floor(init_age) AS age,
    gender AS sex_code,
    abo AS blood_type_code,
    ethcat AS race_code,
    NULL::VARCHAR AS hispanic_code,
    coalesce(init_hgt_cm, init_hgt_cm_calc, hgt_cm_tcr) AS height,
    bmi_tcr AS bmi,
    {% block diagnosis %}dgn_tcr{% endblock %} AS diagnosis_code,
    diab AS diabetes_code,
    func_stat_tcr AS no_help_code,
    med_cond_tcr AS hospitalised_code,
    {% block malignancy %}malig_tcr{% endblock %} AS malignancy_code,
    {{ any_code("num_prev_tx") }} AS earlier_transplant_code,
    {% block columns %}{% endblock %}
    region
    {% for name in kept %}, r.{{ name | name }} AS {{ name | covariate }}{% endfor %}
FROM (SELECT *, px_stat AS recipient_died_code FROM raw_{{ sources.registrations }}) AS r
