# Checks the ids and dates of heart laboratory values, in the table that sql/organs/heart/checks/labs.sql makes.
name: labs
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_date, value_set: [false]}
    meta:
      check: date-present
      precedes: history.time-present
      sets_aside: true
      waivable: true
      column: lab_day
      rule: Every row has a date
      problem: the date is empty or its column absent
      remedy: Fill it in, or name the column under [extract.columns].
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
      column: lab_day
      rule: No row is dated over a month after the exit
      problem: dated over a month after the registration ended, and not used
      remedy: Check the dates here and among the registrations, and that both files come from one release.
