{# The values that lung alone reads as something else. Its diagnoses have no class `other`. #}
{% extends "registry/value_counts.sql" %}
{% from "registry/macros.sql" import answer with context %}

{% block diagnosis %}
    SELECT 'on ECMO at listing, counted as ventilated', count_if({{ answer("ecmo", "listings") }} = 1) FROM listings
    UNION ALL SELECT 'blank rise in PCO2, taken as none', count_if(has_pco2_rise AND pco2_rise_code IS NULL) FROM used_risks
    UNION ALL SELECT 'a CAS of 0, or for a listing before it began, taken as unknown', count_if(cas BETWEEN 0 AND 100 AND x_cas IS NULL)
        FROM listings JOIN plain_candidates USING (source_row)
    UNION ALL SELECT 'no history of the LAS, so its value at listing stands', count(x_las) FROM plain_candidates
{% endblock %}
