-- Makes plain_history for a registry, with one row for each change in a candidate's activity and each update of their
-- measurements. A row fills only its own source's columns. The rest are NULL, so their last values still stand.
{% from "macros.sql" import needs_no_help, yes_no %}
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
{% endif %}
changes AS (
    SELECT candidacy, NULL::BIGINT AS source_row, day AS measured_day, is_active::DOUBLE AS x_active FROM activity

    UNION ALL BY NAME

    {% if organ == "lung" %}
    SELECT candidacy, source_row, used_day AS measured_day, las AS x_las FROM score_updates WHERE is_used

    UNION ALL BY NAME

    SELECT
        candidacy, source_row, used_day AS measured_day,
        CASE WHEN bmi <= 100 THEN bmi END AS x_bmi,
        diabetes AS x_diabetes, fvc AS x_fvc, oxygen AS x_oxygen, pa_systolic AS x_pa_systolic, pco2 AS x_pco2,
        creatinine AS x_creatinine, walk AS x_walk, cardiac_index AS x_cardiac_index, cvp AS x_cvp,
        (pco2_rise_code = '1')::DOUBLE AS x_pco2_rise,
        (ventilator_code IN ('2', '6', '7'))::DOUBLE AS x_ventilator,
        {{ needs_no_help("function_code") }} AS x_no_help
    FROM risk_updates
    WHERE is_used
    {% elif organ == "liver" %}
    SELECT
        candidacy, source_row, used_day AS measured_day,
        meld AS x_meld,
        is_status1::DOUBLE AS x_status1,
        CASE
            WHEN is_status1 THEN 'Status 1'
            WHEN meld >= 36 THEN 'MELD 36-40'
            WHEN meld >= 21 THEN format('MELD {}-{}', (floor(meld / 3) * 3)::INTEGER, (floor(meld / 3) * 3 + 2)::INTEGER)
            WHEN meld IS NOT NULL THEN 'MELD 06-20'
        END AS x_meld_band,
        bilirubin AS x_bilirubin, inr AS x_inr, creatinine AS x_creatinine, sodium AS x_sodium, albumin AS x_albumin,
        {{ yes_no("dialysis_code") }} AS x_dialysis,
        CASE WHEN ascites_code IN ('1', '2', '3', '4') THEN (ascites_code IN ('2', '3'))::DOUBLE END AS x_ascites,
        CASE WHEN encephalopathy_code IN ('1', '2', '3', '4') THEN (encephalopathy_code IN ('2', '3'))::DOUBLE END AS x_encephalopathy
    FROM scored
    {% else %}
    SELECT candidacy, source_row, used_day AS measured_day, cpra AS x_cpra FROM reported
    {% endif %}
)

SELECT coalesce(h.source_row, c.source_row) AS source_row, c.id, h.measured_day AS moment, h.* EXCLUDE (candidacy, source_row)
FROM changes AS h
JOIN candidacies AS c USING (candidacy)
