{# Macros that the queries share; this file makes no table.
   A covariate is stored as x_<name>, so that no user's column can clash with ours. #}

{# Selects the columns of a raw table that its layout does not name, as covariates. #}
{% macro carried_over(table, covariates) -%}
    {% for name in covariates %}, {{ table }}.{{ ("other:" ~ name) | name }} AS {{ name | covariate }}{% endfor %}
{%- endmacro %}

{# The day on which a time falls. A date loses its time of day, which serves only to order the updates of one day. #}
{% macro day(time, is_dated) -%}
    {% if is_dated %}floor({{ time }}){% else %}{{ time }}{% endif %}
{%- endmacro %}

{# The next four round, subtract and compare times so that 0.4 - 0.1 stays tied with 0.3, by the rule in
   waitmark/warehouse/clock.py. Import them `with context`, since they need the extract's clock. #}
{% macro rounded(time) -%}
    {%- if 0 <= clock.decimals <= 22 -%}
    {#- This is round(time, decimals), which would work out the power of ten again for every row. -#}
    {%- set scale = (10.0 ** clock.decimals) | value -%}
    (CASE WHEN abs({{ time }}) < 1e100 THEN round(({{ time }}) * {{ scale }}) / {{ scale }} ELSE {{ time }} END)
    {%- else -%}
    round({{ time }}, {{ clock.decimals | value }})
    {%- endif -%}
{%- endmacro %}

{% macro since(time, origin) -%}
    {{ rounded(time ~ " - " ~ origin) }}
{%- endmacro %}

{% macro before(time, other) -%}
    {{ time }} < {{ other }} - {{ clock.tolerance | value }}
{%- endmacro %}

{% macro at_or_before(time, other) -%}
    {{ time }} <= {{ other }} + {{ clock.tolerance | value }}
{%- endmacro %}

{# Whether a row of the history counts at a transplant: it was measured before that day, or by the day of listing. #}
{% macro known_at_transplant(history, recipient) -%}
    ({{ before(history ~ ".measured_day", recipient ~ ".transplant_day") }}
        OR {{ at_or_before(history ~ ".measured_day", recipient ~ ".listed_day") }})
{%- endmacro %}
