# Checks the dates and range of lung allocation scores, in the table that sql/organs/lung/checks/scores.sql makes.
name: scores
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_date, value_set: [false]}
    meta:
      check: date-present
      precedes: history.time-present
      sets_aside: true
      waivable: true
      column: score_day
      rule: Every row has a date
      problem: the date is empty or its column absent
      remedy: Fill it in, or name the column under [extract.columns].
  - type: expect_column_values_to_be_between
    kwargs: {column: las, min_value: 0, max_value: 100}
    meta:
      check: score-range
      sets_aside: true
      waivable: true
      column: score
      flag: is_out_of_range
      rule: Scores lie between 0 and 100
      problem: a score outside 0 to 100
      remedy: Check the column and its decimal mark.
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
      column: score_day
      rule: No row is dated over a month after the exit
      problem: dated over a month after the registration ended, and not used
      remedy: Check the dates here and among the registrations, and that both files come from one release.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_long_before_listing, value_set: [false]}
    severity: info
    meta:
      check: after-listing
      defect: true
      waivable: true
      column: score_day
      rule: No row is dated over a month before the listing
      problem: dated over a month before the listing
      remedy: Check the dates here and among the registrations, and that both files come from one release.
