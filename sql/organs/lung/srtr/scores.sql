-- Makes the view scores from the lung score supplement, with one row for each record of a registration's lung
-- allocation score. There is about one for each day on the list.
SELECT
    source_row,
    px_id AS id,
    floor(canhx_las_score_begin_dt) AS measured_day,
    canhx_las_score_begin_dt AS moment,
    canhx_las_score_{{ "match" if rules.score == "match" else "calc" }} AS las
FROM raw_{{ sources.scores }}
