{# What a kidney status update holds, and when its CPRA is beyond repair. #}
{% extends "registry/status_updates.sql" %}
{% set columns = ["cpra"] %}
{% set faults = {"is_out_of_range": "cpra NOT BETWEEN 0 AND 1"} %}
