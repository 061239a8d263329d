# Checks the dates and codes of the status history, in the table that sql/checks/registry/statuses.sql makes.
name: statuses
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_date, value_set: [false]}
    meta:
      check: date-present
      sets_aside: true
      waivable: true
      column: status_day
      rule: Every row has a date
      problem: the date is empty or its column absent
      remedy: Fill it in, or name the column under [extract.columns].
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_status, value_set: [false]}
    meta:
      check: known-status
      sets_aside: true
      waivable: true
      column: status_code
      show: status_code
      rule: Status codes are known
      problem: an unknown status code
      remedy: Classify it under [extract.codes.status], as active, inactive or ignore.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_unmatched, value_set: [false]}
    meta:
      check: known-registration
      waivable: true
      column: registration
      rule: The ids are those of the registrations
      problem: no id in the file is that of a registration
      remedy: Check that both files come from one release, and write their ids alike.
