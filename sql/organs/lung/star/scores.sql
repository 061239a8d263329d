-- Makes the view scores from THORACIC_LAS_AUDIT_DATA, with one row for each record of a registration's lung allocation
-- score. Some releases hold only the match score, which is then used whatever the study asks for.
SELECT
    source_row,
    wl_id_code AS id,
    floor(begin_dt) AS measured_day,
    begin_dt AS moment,
    {{ "calc_las" if rules.score == "calculated" and "calc_las" in present[sources.scores] else "match_las" }} AS las
FROM raw_{{ sources.scores }}
