# Checks the dates and groups of lung risk factors, in the table that sql/organs/lung/checks/risks.sql makes.
name: risks
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_date, value_set: [false]}
    meta:
      check: date-present
      precedes: history.time-present
      sets_aside: true
      waivable: true
      column: risk_day
      rule: Every row has a date
      problem: the date is empty or its column absent
      remedy: Fill it in, or name the column under [extract.columns].
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_group, value_set: [false]}
    severity: warning
    meta:
      check: known-group
      column: group_code
      show: group_code
      rule: Diagnosis groups are A to D
      problem: another group
      remedy: The group is taken from the diagnosis code instead.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_unmatched, value_set: [false]}
    meta:
      check: known-registration
      waivable: true
      column: registration
      rule: The ids are those of the registrations
      problem: no id in the file is that of a registration
      remedy: Check that both files come from one release, and write their ids alike.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_long_after_exit, value_set: [false]}
    severity: info
    meta:
      check: before-exit
      precedes: history.within-follow-up
      defect: true
      waivable: true
      column: risk_day
      rule: No row is dated over a month after the exit
      problem: dated over a month after the registration ended, and not used
      remedy: Check the dates here and among the registrations, and that both files come from one release.
