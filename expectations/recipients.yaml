# Checks the recipients, and that they agree with the candidates, in the table that sql/checks/recipients.sql makes.
name: recipients
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_candidate, value_set: [false]}
    meta:
      check: known-candidate
      waivable: true
      column: id
      rule: Every recipient was a candidate
      problem: a recipient whose id is empty or who was never a candidate
      remedy: Add the candidates or remove the rows. Ids are text, so leading zeros matter.
  - type: expect_column_values_to_be_unique
    kwargs: {column: id}
    meta: {check: unique-id, flag: has_repeated_id, rule: Ids are unique, problem: a repeated id, remedy: Keep one transplant for each registration.}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: transplanted}
    meta:
      check: transplanted-present
      flag: has_no_transplant
      rule: Every row has a transplant time
      problem: the transplant time is empty
      remedy: Fill it in.
  - type: expect_column_values_to_not_be_null
    kwargs: {column: end}
    meta:
      check: end-present
      flag: has_no_end
      rule: Every row has an end
      problem: the end is empty
      remedy: Fill it in; for the living, with the last day on which they were known to be alive.
  - type: expect_column_values_to_not_be_null
    kwargs: {column: outcome}
    meta: {check: outcome-present, flag: has_no_outcome, rule: Every row has an outcome, problem: the outcome is empty, remedy: Write death or alive.}
  - type: expect_column_values_to_be_in_set
    kwargs: {column: outcome, value_set: [death, alive]}
    meta:
      check: known-outcome
      flag: has_unknown_outcome
      show: outcome
      rule: Outcomes are known
      problem: an unknown outcome
      remedy: Write death or alive.
  - type: expect_column_pair_values_a_to_be_greater_than_b
    kwargs: {column_A: end, column_B: transplanted, or_equal: true, ignore_row_if: either_value_is_missing}
    meta:
      check: end-after-transplant
      flag: ends_before_transplant
      rule: The end is not before the transplant
      problem: the end is before the transplant
      remedy: Correct the dates.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_before_listing, value_set: [false]}
    meta:
      check: transplant-after-listing
      waivable: true
      column: transplanted
      rule: The transplant is not before listing
      problem: the transplant is before the listing
      remedy: Correct the dates.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: differs_from_candidate, value_set: [false]}
    severity: warning
    meta:
      check: agrees-with-candidate
      column: transplanted
      rule: The candidate's follow-up ends in this transplant
      problem: the candidate's follow-up does not end in a transplant on that day
      remedy: Each table is used as it stands. Check which is right.
