-- THORACIC_LAS_AUDIT_DATA. Some releases hold the match score alone.
SELECT
    source_row,
    wl_id_code AS id,
    floor(begin_dt) AS measured_day,
    begin_dt AS moment,
    {{ "calc_las" if rules.score == "calculated" and "calc_las" in present[sources.scores] else "match_las" }} AS las
FROM raw_thoracic_las_audit_data
