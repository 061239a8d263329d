# Checks the ids, dates and codes of registrations, in the table that sql/checks/registry/registrations.sql makes.
name: registrations
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_nobody_left, value_set: [false]}
    meta:
      check: has-candidates
      column: organ
      rule: Some registrations remain after cleaning
      problem: every registration is excluded
      remedy: Check the layout, and organs and cutoff under [extract.cleaning].
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_id, value_set: [false]}
    meta:
      check: id-present
      precedes: candidates.id-present
      sets_aside: true
      column: registration
      rule: Every registration has an id
      problem: the id is empty
      remedy: Export the table again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_repeated_id, value_set: [false]}
    meta:
      check: unique-id
      precedes: candidates.unique-id
      sets_aside: true
      column: registration
      rule: Registration ids are unique
      problem: a repeated id
      remedy: Keep one row for each registration.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_organ, value_set: [false]}
    meta:
      check: organ-present
      sets_aside: true
      column: organ
      rule: Every registration names its organ
      problem: the organ is empty
      remedy: Fill it in.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_organ, value_set: [false]}
    severity: warning
    meta:
      check: known-organ
      defect: true
      waivable: true
      column: organ
      show: organ
      rule: Organ codes are known
      problem: an unknown organ
      remedy: These count as listed for another organ. Correct them, or add the code to extract.cleaning.organs.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_removal, value_set: [false]}
    meta:
      check: known-removal
      precedes: candidates.known-outcome
      sets_aside: true
      waivable: true
      column: removal_code
      show: removal_code
      rule: Removal codes are known
      problem: an unknown removal code
      remedy: Classify it under [extract.codes.removal], such as 99 = "removed".
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_removal_date, value_set: [false]}
    meta:
      check: removal-dated
      precedes: candidates.end-present
      sets_aside: true
      column: removal_day
      rule: Every removal has a date
      problem: a removal code with no date
      remedy: Fill it in.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_removal_code, value_set: [false]}
    severity: warning
    meta:
      check: removal-coded
      defect: true
      waivable: true
      column: removal_code
      rule: Every removal has a reason
      problem: a removal date with no code
      remedy: These count as plain removals. Fill in the codes if they were transplants or deaths.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_status, value_set: [false]}
    meta:
      check: known-status
      sets_aside: true
      waivable: true
      column: first_status_code
      show: first_status_code
      rule: Status codes are known
      problem: an unknown status code
      remedy: Classify it under [extract.codes.status], as active, inactive or ignore.
