-- Makes the view statuses from the waiting list's change log, with one row for each change to a registration. A row
-- that records a removal says nothing about the status, and is left out. `moment` orders the rows of one day.
SELECT
    source_row,
    wl_id_code AS id,
    floor(coalesce(chg_date, chg_dt)) AS measured_day,
    (coalesce(chg_date, chg_dt), coalesce(chg_time, 0)) AS moment,
    NULL::DOUBLE AS stated_end_day,
    unos_cand_stat_cd AS status_code
    {% if organ == "liver" %},
    meld_peld_lab_score AS meld_code, NULL::VARCHAR AS exception_code,
    bilirubin, inr, serum_creat AS creatinine, serum_sodium AS sodium, albumin,
    dialysis_prior_week AS dialysis_code, ascites AS ascites_code, enceph AS encephalopathy_code
    {% elif organ == "kidney" %},
    is_percentage,
    CASE WHEN is_percentage THEN cpra / 100 ELSE cpra END AS cpra,
    {{ ("cpra" in present[sources.statuses]) | value }} AS has_cpra
    {% endif %}
FROM raw_{{ sources.statuses }}
{% if organ == "kidney" %}
-- No public source gives the scale of CPRA here. It is a percentage if most of the values above 0 are above 1.
CROSS JOIN (SELECT 2 * count_if(cpra > 1) > count_if(cpra > 0) AS is_percentage FROM raw_{{ sources.statuses }})
{% endif %}
WHERE chg_ty IS DISTINCT FROM 'd'
