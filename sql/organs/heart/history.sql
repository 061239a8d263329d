{# A heart candidate's status, laboratory values and devices over time. While they are inactive, the last status stands. #}
{% extends "registry/history.sql" %}
{% from "registry/macros.sql" import answer, measured with context %}
{% from "organs/heart/macros.sql" import adult_status, status_name %}

{% block sources %}
tested AS (
    SELECT
        u.*, p.x_age AS age, p.x_female AS female, p.x_dialysis AS dialysis,
        {{ measured("creatinine", "u") }} / (0.9 - 0.2 * female) AS creatinine_ratio,
        {{ answer("nt_pro_bnp", "u") }} AS nt_pro_bnp
    FROM lab_updates AS u
    JOIN candidacies AS c USING (candidacy)
    JOIN plain_candidates AS p ON p.source_row = c.source_row
    WHERE is_used
),
{% endblock %}

{% block changes %}
    SELECT
        candidacy, source_row, used_day AS measured_day,
        {{ adult_status("status_code") }} AS x_status,
        {{ status_name("status_code") }} AS x_allocation_status
    FROM reported
    WHERE x_allocation_status IS NOT NULL

    UNION ALL BY NAME

    SELECT
        candidacy, source_row, used_day AS measured_day,
        {% for name in ["creatinine", "bilirubin", "albumin", "sodium"] %}
        {{ measured(name, "u") }} AS x_{{ name }},
        {% endfor %}
        -- CKD-EPI 2021, with the age at listing.
        CASE
            WHEN dialysis = 1 THEN 0
            ELSE 142 * pow(creatinine_ratio, CASE WHEN creatinine_ratio > 1 THEN -1.2 WHEN female = 1 THEN -0.241 ELSE -0.302 END)
                * pow(0.9938, age) * pow(1.012, female)
        END AS x_egfr,
        -- The two tests have different scales, so a value and its test are only ever updated together.
        CASE WHEN nt_pro_bnp IS NOT NULL THEN {{ measured("bnp", "u") }} END AS x_bnp,
        CASE WHEN x_bnp IS NOT NULL THEN nt_pro_bnp END AS x_nt_pro_bnp,
        -- A form gives only the criterion that it relies on, so one that names no device does not show that there is none.
        CASE WHEN has_lvad THEN 1::DOUBLE END AS x_lvad,
        CASE WHEN has_short_support THEN 1::DOUBLE END AS x_short_support
    FROM tested AS u
{% endblock %}
