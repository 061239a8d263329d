-- Makes the view transplants from the tx_ file, with one row for each transplant.
SELECT
    source_row,
    px_id AS id,
    floor(rec_tx_dt) AS transplant_day,
    tfl_lastatus AS recipient_died_code,
    floor(tfl_lafudate) AS last_visit_day,
    floor(tfl_endtxfu) AS stated_cutoff_day,
    floor(tfl_death_dt) AS follow_up_death_day,
    floor(pers_optn_death_dt) AS optn_death_day,
    floor(pers_ssa_death_dt) AS ssa_death_day,
    floor(pers_restrict_death_dt) AS other_death_day,
    don_ty AS living_donor_code,
    don_age AS donor_age,
    {% block columns %}{% endblock %}
FROM raw_{{ sources.transplants }}
