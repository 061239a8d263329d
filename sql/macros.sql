{# Shared by the queries. A covariate is stored as x_<name>, so that no user's column can clash with ours. #}

{% macro carried_over(table, covariates) -%}
    {% for name in covariates %}, {{ table }}.{{ ("other:" ~ name) | name }} AS {{ name | covariate }}{% endfor %}
{%- endmacro %}

{# The day of a time. Dates may carry a time of day, which only orders the updates of one day. #}
{% macro day(time, is_dated) -%}
    {% if is_dated %}floor({{ time }}){% else %}{{ time }}{% endif %}
{%- endmacro %}

{# Time since an origin. Rounding keeps 0.4 - 0.1 tied with 0.3. #}
{% macro since(time, origin) -%}
    CASE WHEN {{ origin }} = 0 THEN {{ time }} ELSE round({{ time }} - {{ origin }}, 9) END
{%- endmacro %}
