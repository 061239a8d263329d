{# The scores and laboratory values in STAR's liver status history. #}
{% extends "star/statuses.sql" %}

{% block columns %}
    meld_peld_lab_score AS meld_code, NULL::VARCHAR AS exception_code,
    bilirubin, inr, serum_creat AS creatinine, serum_sodium AS sodium, albumin,
    dialysis_prior_week AS dialysis_code, ascites AS ascites_code, enceph AS encephalopathy_code,
{% endblock %}
