{# The values that heart alone reads as something else. #}
{% extends "registry/value_counts.sql" %}
{% from "registry/macros.sql" import answer with context %}

{% block counts %}
    UNION ALL SELECT 'listed as inactive, given the lowest allocation status until active', count_if(first_status = 'inactive')
        FROM listings
    UNION ALL SELECT 'left ventricular device of unknown brand, counted as durable',
        count_if({{ answer("left_device", "listings") }} = 1 AND {{ answer("durable_device", "listings") }} IS NULL) FROM listings
    UNION ALL SELECT 'BNP with no known kind of test, taken as unknown',
        count_if(bnp IS NOT NULL AND {{ answer("nt_pro_bnp", "used_labs") }} IS NULL) FROM used_labs
    UNION ALL SELECT 'dialysis unknown at listing, so eGFR is from the creatinine', count(*)
        FROM plain_candidates JOIN candidacies USING (source_row) SEMI JOIN used_labs USING (candidacy) WHERE x_dialysis IS NULL
{% endblock %}
