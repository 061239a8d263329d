-- One of the plain tables as a site's own suites see it: under the plain layout's names, with dates as dates.
-- `columns` gives the stored name of each column, and `times` lists those that hold dates.
SELECT
    {{ "source_row" if has_row_numbers else "NULL::BIGINT" }} AS source_row
    {% for name, stored in columns.items() %},
    {% if name in times %}epoch_ms(round({{ stored | name }} * 86400000)::BIGINT){% else %}{{ stored | name }}{% endif %} AS {{ loop.index | string | name }}
    {% endfor %}
FROM {{ ("plain_" ~ table) | name }} AS stored
ORDER BY {{ "stored.source_row" if has_row_numbers else "stored.id, stored.moment, stored.source_row" }}
