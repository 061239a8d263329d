-- Makes plain_candidates for a registry, with one row for each candidacy and the covariates known at its listing.
{% from "registry/macros.sql" import answer, class_of, measured with context %}
{% block sources %}{% endblock %}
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
    r.region AS x_region,
    {% block diagnosis %}
    CASE WHEN r.diagnosis_code IS NOT NULL THEN coalesce(d.class, 'other') END AS x_diagnosis,
    {% endblock %}
    {% block columns %}{% endblock %}
    {% for name in kept %}r.{{ name | covariate }},{% endfor %}
FROM candidacies AS c
JOIN screened_registrations AS r USING (source_row)
LEFT JOIN codes AS d ON d.kind = 'diagnosis' AND d.code = r.diagnosis_code
{% block joins %}{% endblock %}
