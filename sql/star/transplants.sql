-- Makes the view transplants from the main table, with one row for each registration that has a date of transplant.
{% from "registry/macros.sql" import has_class with context %}
SELECT
    source_row,
    wl_id_code AS id,
    floor(tx_date) AS transplant_day,
    recipient_died_code,
    floor(px_stat_date) AS last_visit_day,
    NULL::DOUBLE AS stated_cutoff_day,
    CASE WHEN {{ has_class("recipient_died", "t", "yes") }} THEN floor(px_stat_date) END AS follow_up_death_day,
    floor(composite_death_date) AS optn_death_day,
    floor(ssdmf_death_date) AS ssa_death_day,
    NULL::DOUBLE AS other_death_day,
    don_ty AS living_donor_code,
    age_don AS donor_age,
    {% block columns %}{% endblock %}
FROM (SELECT *, px_stat AS recipient_died_code FROM raw_{{ sources.transplants }}) AS t
WHERE tx_date IS NOT NULL
