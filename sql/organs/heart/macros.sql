{# Macros that the heart queries share; this file makes no table. The codes from 1010 are heart-lung candidates'. #}

{# The adult status, from 1 to 6. It is NULL for any other code. #}
{% macro adult_status(code) -%}
    CASE WHEN regexp_full_match({{ code }}, '[12]1[1-6]0') THEN {{ code }}[3]::DOUBLE END
{%- endmacro %}

{# The name of an active status, among the six or those that they replaced. #}
{% macro status_name(code) -%}
    CASE
        WHEN {{ adult_status(code) }} IS NOT NULL THEN 'Status ' || {{ code }}[3]
        WHEN {{ code }} IN ('1010', '2010') THEN 'Status 1A'
        WHEN {{ code }} IN ('1020', '2020') THEN 'Status 1B'
        WHEN {{ code }} IN ('1030', '2030') THEN 'Status 2, old'
        WHEN {{ code }} IN ('1090', '2090') THEN 'Status 1, old'
    END
{%- endmacro %}
