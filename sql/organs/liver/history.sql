{# A liver candidate's scores and laboratory values over time, from the status history. #}
{% extends "registry/history.sql" %}
{% from "registry/macros.sql" import answer, measured with context %}

{% block sources %}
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
{% endblock %}

{% block changes %}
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
{% endblock %}
