-- Makes the view statuses from the status history, with one row for each period that a registration spent in one
-- status. `moment` orders the rows of one day.
{% from "registry/macros.sql" import as_code %}
SELECT
    source_row,
    px_id AS id,
    floor(canhx_begin_dt) AS measured_day,
    (coalesce(canhx_begin_dt_tm, canhx_begin_dt), coalesce(canhx_end_dt, 'inf')) AS moment,
    floor(canhx_end_dt) AS stated_end_day,
    canhx_stat_cd AS status_code
    {% if organ == "liver" %},
    -- OPTN's laboratory score follows the formula in force on the day. SRTR's stands in where OPTN's is no score.
    CASE
        WHEN canhx_optn_lab_meld BETWEEN 6101 AND 6299 OR abs(canhx_optn_lab_meld) < 100 THEN canhx_optn_lab_meld
        ELSE coalesce(canhx_srtr_lab_meld, canhx_optn_lab_meld)
    END AS meld_code,
    {{ as_code("canhx_exc_flg") }} AS exception_code,
    canhx_bili AS bilirubin, canhx_inr AS inr, canhx_serum_creat AS creatinine,
    canhx_serum_sodium AS sodium, canhx_albumin AS albumin, canhx_dial_prior_week AS dialysis_code,
    canhx_ascites AS ascites_code, canhx_enceph AS encephalopathy_code
    {% elif organ == "kidney" %},
    canhx_cpra AS cpra,
    false AS is_percentage,
    {{ ("canhx_cpra" in present[sources.statuses]) | value }} AS has_cpra
    {% endif %}
FROM raw_{{ sources.statuses }}
