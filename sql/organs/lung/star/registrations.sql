{# What a lung registration adds in STAR's files. #}
{% extends "star/registrations.sql" %}
{% from "registry/macros.sql" import as_code with context %}

{% block diagnosis %}tcr_dgn{% endblock %}

{% block columns %}
    {{ as_code('r."grouping"') }} AS group_code,
    hemo_pa_mn_tcr AS pa_mean,
    hemo_sys_tcr AS pa_systolic,
    init_creat AS creatinine,
    -- The twins of these columns that begin with END_ tell the future, and are never read.
    {% set held = present[sources.registrations] %}
    {% for name, column in {"las": "las", "cas": "cas_subscore"}.items() %}
    {% set kind = "calc" if rules.score == "calculated" and "init_calc_" ~ column in held else "match" %}
    {{ "init_" ~ kind ~ "_" ~ column if name == "cas" or rules.listing_values else "NULL::DOUBLE" }} AS {{ name }},
    {% endfor %}
    {{ "init_o2" if rules.listing_values else "NULL::DOUBLE" }} AS oxygen,
    {{ as_code("ventilator_tcr") }} AS ventilator_at_listing_code,
    {{ as_code("ecmo_tcr") }} AS ecmo_code,
{% endblock %}
