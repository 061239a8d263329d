{# A lung candidate's diagnosis group, and the risk factors that the registration gives. #}
{% extends "registry/candidates.sql" %}
{% from "registry/macros.sql" import answer, measured with context %}
{% set cas_start = "(DATE '2023-03-09' - DATE '1970-01-01')" %}

{% block sources %}
WITH first_risks AS (
    SELECT
        u.candidacy,
        arg_min(upper(group_code), used_day) FILTER (group_code IN ('a', 'b', 'c', 'd')) AS lung_group,
        arg_max({{ measured("pa_mean", "u") }}, used_day) FILTER (used_day <= c.listed_day) AS pa_mean
    FROM risk_updates AS u
    JOIN candidacies AS c USING (candidacy)
    WHERE is_used
    GROUP BY u.candidacy
)
{% endblock %}

{% block diagnosis %}
    coalesce(
        f.lung_group,
        CASE WHEN r.group_code IN ('a', 'b', 'c', 'd') THEN upper(r.group_code) END,
        CASE WHEN d.class = 'sarcoidosis' AND coalesce(f.pa_mean, {{ measured("pa_mean", "r") }}) > 30 THEN 'D' END,
        g.class
    ) AS x_group
    {% for name in ["bronchiectasis", "eisenmenger", "lam", "bronchiolitis", "other_fibrosis"] %},
    (d.class IS NOT DISTINCT FROM '{{ name }}')::DOUBLE AS x_{{ name }}
    {% endfor %},
    coalesce(d.class = 'sarcoidosis' AND x_group = 'A', false)::DOUBLE AS x_sarcoidosis_a,
    coalesce(d.class = 'sarcoidosis' AND x_group = 'D', false)::DOUBLE AS x_sarcoidosis_d,
{% endblock %}

{% block columns %}
    {{ measured("pa_systolic", "r") }} AS x_pa_systolic,
    {{ measured("creatinine", "r") }} AS x_creatinine,
    {{ measured("oxygen", "r") }} AS x_oxygen,
    -- A score counts as known at listing only if it was in force then. One that was filled in later would show that the
    -- candidate lived to that day. The LAS at listing serves only a release with no history of it.
    CASE WHEN r.listed_day >= {{ cas_start }} THEN nullif({{ measured("cas", "r") }}, 0) END AS x_cas,
    CASE
        WHEN r.listed_day < {{ cas_start }} AND NOT EXISTS (FROM score_updates)
            {% if rules.zero_score == "missing" %}AND r.las != 0{% endif %}
        THEN {{ measured("las", "r") }}
    END AS x_las,
    CASE WHEN {{ answer("ecmo", "r") }} = 1 THEN 1 ELSE {{ answer("ventilator_at_listing", "r") }} END AS x_ventilator,
    -- The score uses the central venous pressure only in group B, so nobody in another group lacks cvp_b.
    CASE WHEN x_group != 'B' AND (SELECT count(cvp) > 0 FROM risk_updates WHERE is_used) THEN 0::DOUBLE END AS x_cvp_b,
{% endblock %}

{% block joins %}
LEFT JOIN codes AS g ON g.kind = 'lung_group' AND g.code = r.diagnosis_code
LEFT JOIN first_risks AS f USING (candidacy)
{% endblock %}
