-- Makes the view risks from THORACIC_LAS_HISTORY_DATA, with one row for each record of a registration's lung risk
-- factors. No public source names the file's other inputs to the score, so those columns are NULL.
SELECT
    source_row, wl_id_code AS id, floor(chg_date) AS measured_day, chg_date AS moment,
    "grouping" AS group_code, calc_bmi AS bmi, calc_fvc_pre AS fvc, calc_o2 AS oxygen, calc_six_min_walk AS walk,
    calc_vent_use AS ventilator_code, calc_func_stat AS no_help_code, diabetes AS lung_diabetes_code,
    calc_bili AS bilirubin,
    NULL::DOUBLE AS pa_mean, NULL::DOUBLE AS pa_systolic, NULL::DOUBLE AS pco2, NULL::VARCHAR AS pco2_rise_code,
    NULL::DOUBLE AS creatinine, NULL::DOUBLE AS cardiac_index, NULL::DOUBLE AS cvp, false AS has_pco2_rise
FROM raw_{{ sources.risks }}
