-- Makes the view statuses from the status history, with one row for each period that a registration spent in one
-- status. `moment` orders the rows of one day.
SELECT
    source_row,
    px_id AS id,
    floor(canhx_begin_dt) AS measured_day,
    (coalesce(canhx_begin_dt_tm, canhx_begin_dt), coalesce(canhx_end_dt, 'inf')) AS moment,
    floor(canhx_end_dt) AS stated_end_day,
    canhx_stat_cd AS status_code,
    {% block columns %}{% endblock %}
FROM raw_{{ sources.statuses }}
