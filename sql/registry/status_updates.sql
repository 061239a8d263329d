-- Makes the table status_updates, with one row for each update in a registration's status history. `status` is the
-- class of its code: active, inactive or ignore. Records that cannot be used are kept, with is_used false.
{% from "registry/macros.sql" import updates %}
{# An organ's own query may set `columns`, the further columns of an update, and `faults`, as `updates` takes them. #}
{% set faults = dict(faults | default({}), has_unknown_status="NOT is_too_late AND status_code IS NOT NULL AND status IS NULL") %}
{% set classified %}(
    SELECT s.*, k.class AS status FROM statuses AS s LEFT JOIN codes AS k ON k.kind = 'status' AND k.code = s.status_code
){% endset %}
{{ updates(classified, "registration", ["status_code", "stated_end_day"] + columns | default([]), faults, unreadable.statuses, rules) }}
