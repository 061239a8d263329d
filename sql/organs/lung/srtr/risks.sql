-- Makes the view risks from the lung risk-factor supplement, with one row for each record of a registration's risk
-- factors.
SELECT
    source_row, px_id AS id, floor(canhx_chg_dt) AS measured_day, canhx_chg_dt AS moment,
    canhx_grouping AS group_code, canhx_calc_bmi AS bmi, canhx_calc_fvc_predicted AS fvc, canhx_calc_o2_amt AS oxygen,
    canhx_calc_pap_mean AS pa_mean, canhx_calc_pap_syst AS pa_systolic, canhx_calc_pco2 AS pco2,
    canhx_pco2_threshold_chg AS pco2_rise_code, canhx_calc_serum_creat AS creatinine, canhx_calc_six_min_walk AS walk,
    canhx_calc_ventilator_use AS ventilator_code, canhx_ci AS cardiac_index, canhx_cvp_int AS cvp,
    canhx_functn_stat AS no_help_code, canhx_calc_diab AS lung_diabetes_code, canhx_calc_bili AS bilirubin,
    {{ ("canhx_pco2_threshold_chg" in present[sources.risks]) | value }} AS has_pco2_rise
FROM raw_{{ sources.risks }}
