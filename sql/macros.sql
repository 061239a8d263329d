{# Shared by the queries. A covariate is stored as x_<name>, so that no user's column can clash with ours. #}

{% macro carried_over(table, covariates) -%}
    {% for name in covariates %}, {{ table }}.{{ ("other:" ~ name) | name }} AS {{ name | covariate }}{% endfor %}
{%- endmacro %}

{# The day of a time. Dates may carry a time of day, which only orders the updates of one day. #}
{% macro day(time, is_dated) -%}
    {% if is_dated %}floor({{ time }}){% else %}{{ time }}{% endif %}
{%- endmacro %}

{# These four keep 0.4 - 0.1 tied with 0.3, by the rule in waitmark/warehouse/clock.py. Import them `with context`. #}
{% macro rounded(time) -%}
    round({{ time }}, {{ clock.decimals | value }})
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

{# 1 or 0 for a registry's yes-or-no code; unknown otherwise. #}
{% macro yes_no(code) -%}
    CASE WHEN {{ code }} IN ('y', 'yes', '1', 'true') THEN 1::DOUBLE WHEN {{ code }} IN ('n', 'no', '0', 'false') THEN 0 END
{%- endmacro %}

{# Needs no help with daily living: code 1, or a Karnofsky or Lansky score of 70% or more. #}
{% macro needs_no_help(code) -%}
    CASE
        WHEN {{ code }} IN ('1', '2', '3') THEN ({{ code }} = '1')::DOUBLE
        WHEN regexp_full_match({{ code }}, '[24](0[1-9]0|100)') THEN ({{ code }}::INTEGER % 1000 >= 70)::DOUBLE
    END
{%- endmacro %}
