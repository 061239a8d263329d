-- Makes the view statuses from the waiting list's change log, with one row for each change to a registration. A row
-- that records a removal says nothing about the status, and is left out. `moment` orders the rows of one day.
SELECT
    source_row,
    wl_id_code AS id,
    floor(coalesce(chg_date, chg_dt)) AS measured_day,
    (coalesce(chg_date, chg_dt), coalesce(chg_time, 0)) AS moment,
    NULL::DOUBLE AS stated_end_day,
    unos_cand_stat_cd AS status_code,
    {% block columns %}{% endblock %}
FROM raw_{{ sources.statuses }}
{% block joins %}{% endblock %}
WHERE chg_ty IS DISTINCT FROM 'd'
