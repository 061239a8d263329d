# Checks the candidates' history, in the table that sql/checks/history.sql makes. An entry with `each` is repeated for
# every column in the list that it names, with that column in place of $column.
name: history
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_candidate, value_set: [false]}
    meta:
      check: known-candidate
      waivable: true
      column: id
      rule: Every row belongs to a candidate
      problem: an id that is empty or not among the candidates
      remedy: Add the candidates or remove the rows. Ids are text, so leading zeros matter.
  - type: expect_column_values_to_not_be_null
    kwargs: {column: time}
    meta: {check: time-present, flag: has_no_time, rule: Every row has a time, problem: the time is empty, remedy: Fill it in.}
  - type: expect_column_values_to_be_in_set
    kwargs: {column: active, value_set: [0, 1]}
    meta:
      check: known-status
      flag: has_unknown_status
      rule: Active is 0 or 1
      problem: a status other than 0 or 1
      remedy: Write 1 for active and 0 for inactive.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_conflict_$column, value_set: [false]}
    meta:
      each: history_columns
      check: one-value-$column
      column: $column
      rule: One value of $column for each candidate and time
      problem: different values for the same id and time
      remedy: Keep one row, or add the time of day so that the last is known.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_after_end, value_set: [false]}
    severity: warning
    meta:
      check: within-follow-up
      column: time
      rule: Measurements fall within follow-up
      problem: measured after the candidate's end
      remedy: These rows are not used. Check that both files use one clock.
