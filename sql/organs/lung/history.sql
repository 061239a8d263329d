{# A lung candidate's score and risk factors over time, from the two supplements. #}
{% extends "registry/history.sql" %}
{% from "registry/macros.sql" import answer, measured with context %}

{% block changes %}
    SELECT candidacy, source_row, used_day AS measured_day, las AS x_las FROM score_updates WHERE is_used

    UNION ALL BY NAME

    SELECT
        candidacy, u.source_row, used_day AS measured_day,
        {% for name in ["bmi", "fvc", "oxygen", "pa_systolic", "pco2", "creatinine", "walk", "cardiac_index", "cvp", "bilirubin"] %}
        {{ measured(name, "u") }} AS x_{{ name }},
        {% endfor %}
        CASE WHEN p.x_group = 'B' THEN {{ measured("cvp", "u") }} END AS x_cvp_b,
        {{ answer("lung_diabetes", "u") }} AS x_diabetes,
        -- A rise takes two measurements, so a blank means that none has been seen.
        CASE WHEN pco2_rise_code IS NULL AND has_pco2_rise THEN 0 ELSE {{ answer("pco2_rise", "u") }} END AS x_pco2_rise,
        -- ECMO counts as ventilation. It is recorded only at listing, so it stands until the risk factors next change.
        CASE
            WHEN {{ answer("ecmo", "r") }} = 1 AND used_day <= c.listed_day THEN 1
            ELSE {{ answer("ventilator", "u") }}
        END AS x_ventilator,
        {{ answer("no_help", "u") }} AS x_no_help
    FROM risk_updates AS u
    JOIN candidacies AS c USING (candidacy)
    JOIN screened_registrations AS r ON r.source_row = c.source_row
    JOIN plain_candidates AS p ON p.source_row = c.source_row
    WHERE is_used
{% endblock %}
