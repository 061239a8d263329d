-- Lists the days since listing on which the term `waited` steps up.
{% from "macros.sql" import rounded with context %}
SELECT {{ rounded("step * " ~ (every | value)) }} AS day
FROM range(1, {{ max_windows | value }}::BIGINT) AS steps (step)
