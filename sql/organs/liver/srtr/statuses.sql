{# The scores and laboratory values in SRTR's liver status history. #}
{% extends "srtr/statuses.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block columns %}
    -- OPTN's laboratory score follows the formula in force on the day. SRTR's stands in where OPTN's is no score.
    CASE
        WHEN canhx_optn_lab_meld BETWEEN 6101 AND 6299 OR abs(canhx_optn_lab_meld) < 100 THEN canhx_optn_lab_meld
        ELSE coalesce(canhx_srtr_lab_meld, canhx_optn_lab_meld)
    END AS meld_code,
    {{ as_code("canhx_exc_flg") }} AS exception_code,
    canhx_bili AS bilirubin, canhx_inr AS inr, canhx_serum_creat AS creatinine,
    canhx_serum_sodium AS sodium, canhx_albumin AS albumin, canhx_dial_prior_week AS dialysis_code,
    canhx_ascites AS ascites_code, canhx_enceph AS encephalopathy_code,
{% endblock %}
