-- Makes the view statuses from the waiting list's change log, with one row for each change to a registration. A row
-- that records a removal says nothing about the status, and is left out. `moment` orders the rows of one day.
SELECT
    source_row,
    wl_id_code AS id,
    floor(coalesce(chg_date, chg_dt)) AS measured_day,
    [coalesce(chg_date, chg_dt), coalesce(epoch(try_cast(chg_time AS TIME)), try_cast(chg_time AS DOUBLE), 0)] AS moment,
    NULL::DOUBLE AS stated_end_day,
    unos_cand_stat_cd AS status_code
    {% if organ == "liver" %},
    meld_peld_lab_score AS meld_code, bilirubin, inr, serum_creat AS creatinine, serum_sodium AS sodium, albumin,
    dialysis_prior_week AS dialysis_code, ascites AS ascites_code, enceph AS encephalopathy_code
    {% endif %}
FROM raw_{{ sources.statuses }}
WHERE chg_ty IS DISTINCT FROM 'd'
