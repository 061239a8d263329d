-- Makes plain_history for a registry, with one row for each change in a candidate's activity and each update of their
-- measurements. A row fills only its own source's columns. The rest are NULL, so their last values still stand.
{% from "registry/macros.sql" import answer, measured with context %}
WITH
{% if organ != "lung" %}
-- Where a person's registrations report on the same day, the earlier registration counts.
reported AS (
    SELECT *
    FROM status_updates
    WHERE is_used
    QUALIFY row_number() OVER (PARTITION BY candidacy, used_day ORDER BY registration) = 1
),
{% endif %}
{% if organ == "liver" %}
-- SRTR stores MELD as 6200 + score, and only the codes 6101 to 6299 are scores. A value under 100 is already a score.
scored AS (
    SELECT
        *,
        last_value(
            CASE WHEN meld_code BETWEEN 6101 AND 6299 THEN meld_code - 6200 WHEN abs(meld_code) < 100 THEN meld_code END
            IGNORE NULLS
        ) OVER (PARTITION BY candidacy ORDER BY used_day) AS meld,
        status_code IN ('6010', '6011', '6012') AS is_status1
    FROM reported
),

-- The status holds the score on which livers are allocated, with any exception. An active status that is no score, such
-- as Status 1, takes the laboratory score. While a candidate is inactive, their last values stand.
allocated AS (
    SELECT
        *,
        CASE WHEN meld > 40 THEN 40 ELSE meld END AS capped_meld,
        CASE WHEN try_cast(status_code AS DOUBLE) BETWEEN 6101 AND 6299 THEN status_code::DOUBLE - 6200 END AS status_meld,
        coalesce(status_meld, CASE WHEN status = 'active' THEN capped_meld END) AS stated_meld,
        CASE
            WHEN status_meld IS NOT NULL THEN coalesce({{ answer("exception", "scored") }} = 1, status_meld > meld)::DOUBLE
            WHEN status = 'active' THEN 0
        END AS stated_exception
    FROM scored
),
{% endif %}
changes AS (
    SELECT candidacy, NULL::BIGINT AS source_row, day AS measured_day, is_active::DOUBLE AS x_active FROM activity

    UNION ALL BY NAME

    {% if organ == "lung" %}
    SELECT candidacy, source_row, used_day AS measured_day, las AS x_las FROM score_updates WHERE is_used

    UNION ALL BY NAME

    SELECT
        candidacy, u.source_row, used_day AS measured_day,
        {% for name in ["bmi", "fvc", "oxygen", "pa_systolic", "pco2", "creatinine", "walk", "cardiac_index", "cvp"] %}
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
    {% elif organ == "liver" %}
    SELECT
        candidacy, source_row, used_day AS measured_day,
        meld AS x_meld,
        coalesce(last_value(stated_meld IGNORE NULLS) OVER so_far, capped_meld) AS x_match_meld,
        coalesce(last_value(stated_exception IGNORE NULLS) OVER so_far, CASE WHEN meld IS NOT NULL THEN 0 END) AS x_exception,
        is_status1::DOUBLE AS x_status1,
        CASE
            WHEN is_status1 THEN 'Status 1'
            WHEN meld >= 36 THEN 'MELD 36-40'
            WHEN meld >= 21 THEN format('MELD {}-{}', (floor(meld / 3) * 3)::INTEGER, (floor(meld / 3) * 3 + 2)::INTEGER)
            WHEN meld IS NOT NULL THEN 'MELD 06-20'
        END AS x_meld_band,
        {% for name in ["bilirubin", "inr", "creatinine", "sodium", "albumin"] %}
        {{ measured(name, "u") }} AS x_{{ name }},
        {% endfor %}
        {% for name in ["dialysis", "ascites", "encephalopathy"] %}{{ answer(name, "u") }} AS x_{{ name }},{% endfor %}
    FROM allocated AS u
    WINDOW so_far AS (PARTITION BY candidacy ORDER BY used_day)
    {% else %}
    -- A blank CPRA is 0, as in SRTR's own code. Until the history has a value, one that the listing gave stands.
    SELECT
        candidacy, u.source_row, used_day AS measured_day,
        CASE
            WHEN cpra IS NOT NULL OR NOT has_cpra THEN cpra
            WHEN count(cpra) OVER (PARTITION BY candidacy ORDER BY used_day) > 0 OR r.first_cpra IS NULL THEN 0
        END AS x_cpra
    FROM reported AS u
    JOIN candidacies AS c USING (candidacy)
    JOIN screened_registrations AS r ON r.source_row = c.source_row
    {% endif %}
)

SELECT coalesce(h.source_row, c.source_row) AS source_row, c.id, h.measured_day AS moment, h.* EXCLUDE (candidacy, source_row)
FROM changes AS h
JOIN candidacies AS c USING (candidacy)
