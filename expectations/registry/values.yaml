# Checks the coded columns and the measurements of one of a registry's tables, in the table that
# sql/checks/registry/values.sql makes. It runs for each table that has any, and its checks are named after that table.
name: values
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_unlisted_$column, value_set: [false]}
    severity: warning
    meta:
      each: coded
      check: known-$column
      column: $column
      show: $column_code
      rule: The codes for $column are known
      problem: an unknown code
      remedy: These count as unknown, so any earlier value stands. Classify them under [extract.codes.$column].
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_impossible_$column, value_set: [false]}
    severity: info
    meta:
      each: measured
      check: possible-$column
      defect: true
      waivable: true
      feeds: $column
      column: $column
      rule: The values of $column are possible
      problem: a value that nobody can have
      remedy: Check the column's unit and its decimal mark.
