-- Makes plain_candidates for a registry, with one row for each candidacy and the covariates known at its listing.
{% from "registry/macros.sql" import answer, class_of, measured with context %}
{% if organ == "lung" %}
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
{% endif %}
SELECT
    c.source_row, c.id, c.person, c.listed_day, c.end_day, c.delisted_day, c.id AS sort_key, c.outcome,
    {{ measured("age", "r") }} AS x_age,
    ({{ class_of("sex", "r") }} = 'female')::DOUBLE AS x_female,
    -- Hispanic origin is a race in some releases, and an ethnicity beside a blank or white race in others.
    CASE
        WHEN {{ answer("hispanic", "r") }} = 1 AND {{ class_of("race", "r") }} IS DISTINCT FROM 'black' THEN 'other'
        ELSE {{ class_of("race", "r") }}
    END AS x_race,
    (x_race = 'black')::DOUBLE AS x_black,
    (x_race = 'other')::DOUBLE AS x_other_race,
    {{ class_of("blood_type", "r") }} AS x_blood_type,
    {{ measured("height", "r") }} AS x_height,
    {{ measured("bmi", "r") }} AS x_bmi,
    {% for name in ["diabetes", "no_help", "hospitalised"] %}{{ answer(name, "r") }} AS x_{{ name }},{% endfor %}
    r.region AS x_region
    {% if organ == "lung" %},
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
    {{ measured("pa_systolic", "r") }} AS x_pa_systolic,
    {{ measured("creatinine", "r") }} AS x_creatinine,
    CASE WHEN {{ answer("ecmo", "r") }} = 1 THEN 1 ELSE {{ answer("ventilator_at_listing", "r") }} END AS x_ventilator,
    -- The score uses the central venous pressure only in group B, so nobody in another group lacks cvp_b.
    CASE WHEN x_group != 'B' AND (SELECT count(cvp) > 0 FROM risk_updates WHERE is_used) THEN 0::DOUBLE END AS x_cvp_b
    {% else %},
    CASE WHEN r.diagnosis_code IS NOT NULL THEN coalesce(d.class, 'other') END AS x_diagnosis
    {% endif %}
    {% if organ == "liver" %},
    (r.diagnosis_code IN ('4104', '4106', '4204', '4206', '4216', '4593'))::DOUBLE AS x_hepatitis_c,
    {{ answer("malignancy", "r") }} AS x_malignancy
    {% elif organ == "kidney" %},
    CASE
        WHEN r.dialysis_day IS NOT NULL THEN greatest(r.listed_day - r.dialysis_day, 0) / 365.25
        -- With no start date, the years are 0 unless a code says that they are on dialysis, or leaves that unknown.
        WHEN r.has_dialysis_dates AND coalesce(
            greatest({{ answer("on_dialysis", "r") }}, {{ answer("dialysis_kind", "r") }}) = 0,
            coalesce(r.on_dialysis_code, r.dialysis_kind_code) IS NULL
        ) THEN 0
    END AS x_dialysis_years,
    CASE WHEN r.has_first_cpra AND r.first_cpra IS NULL THEN 0 ELSE {{ measured("first_cpra", "r") }} END AS x_cpra
    {% endif %}
    {% for name in kept %}, r.{{ name | covariate }}{% endfor %}
FROM candidacies AS c
JOIN screened_registrations AS r USING (source_row)
LEFT JOIN codes AS d ON d.kind = 'diagnosis' AND d.code = r.diagnosis_code
{% if organ == "lung" %}
LEFT JOIN codes AS g ON g.kind = 'lung_group' AND g.code = r.diagnosis_code
LEFT JOIN first_risks AS f USING (candidacy)
{% endif %}
