# Checks the candidates, in the table that sql/checks/candidates.sql makes.
# In every suite, an expectation is critical, so that its failure blocks the run, unless it states another severity. In
# `meta`, `flag` is the column that is true in the offending rows, and `show` is a column of codes that the message may
# quote. A critical check is marked `waivable` only if the queries handle the offending rows safely.
# A registry's check is marked `sets_aside` if the cleaning can set its rows aside. It then only warns.
# It is marked `defect` if the cleaning leaves its rows out or repairs them. Such a check blocks when the rows are many,
# unless it `feeds` a covariate that the study does not use. A few rows have its stated severity, where `info` means that
# they are counted and shown with no warning. `precedes` names the checks of the cleaned tables that the rows would break.
name: candidates
expectations:
  - type: expect_column_values_to_not_be_null
    kwargs: {column: id}
    meta: {check: id-present, flag: has_no_id, rule: Every row has an id, problem: the id is empty, remedy: Fill it in.}
  - type: expect_column_values_to_be_unique
    kwargs: {column: id}
    meta:
      check: unique-id
      flag: has_repeated_id
      rule: Ids are unique
      problem: a repeated id
      remedy: >-
        Give each registration its own id, and link one person's registrations with a person column. For a long table of
        visits, name extract.columns.time; for (start, stop] rows, start and stop. A table with a row for each kind of
        event needs reshaping to one row for each candidate, with a column for each event's time (extract.onsets).
  - type: expect_column_values_to_not_be_null
    kwargs: {column: listed}
    meta:
      check: listed-present
      flag: has_no_listing
      rule: Every row has a listing time
      problem: the listing time is missing
      remedy: Fill it in, or name its column as extract.columns.listed. It may be left out only when times are numbers.
  - type: expect_column_values_to_not_be_null
    kwargs: {column: end}
    meta:
      check: end-present
      flag: has_no_end
      rule: Every row has an end
      problem: the end is empty
      remedy: Fill it in. For those still waiting, set extract.cutoff to the last day of follow-up.
  - type: expect_column_values_to_not_be_null
    kwargs: {column: outcome}
    meta:
      check: outcome-present
      flag: has_no_outcome
      rule: Every row has an outcome
      problem: the outcome is empty
      remedy: Write death, transplant, removed or waiting, or list your codes for them in extract.outcomes.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: outcome, value_set: [death, transplant, removed, waiting]}
    meta:
      check: known-outcome
      flag: has_unknown_outcome
      show: outcome
      rule: Outcomes are known
      problem: an unknown outcome
      remedy: Write death, transplant, removed or waiting, or list your codes for them in extract.outcomes.
  - type: expect_column_pair_values_a_to_be_greater_than_b
    kwargs: {column_A: end, column_B: listed, or_equal: true, ignore_row_if: either_value_is_missing}
    meta:
      check: end-after-listing
      flag: ends_before_listing
      rule: The end is not before listing
      problem: the end is before the listing
      remedy: Correct the dates.
