# Checks the registrations as they were read, before the cleaning leaves any out or repairs it, in the table that
# sql/checks/registry/records.sql makes.
name: records
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_listing, value_set: [false]}
    severity: info
    meta:
      check: listing-dated
      defect: true
      precedes: candidates.listed-present
      column: listed_day
      rule: Every registration has a listing date
      problem: the listing date is empty
      remedy: Correct the dates, or ask the registry for the file again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_removed_early, value_set: [false]}
    severity: info
    meta:
      check: removal-after-listing
      defect: true
      precedes: candidates.end-after-listing
      column: removal_day
      rule: The removal is not before listing
      problem: the removal is dated before the listing
      remedy: Correct the dates, or ask the registry for the file again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_transplanted_early, value_set: [false]}
    severity: info
    meta:
      check: transplant-after-listing
      defect: true
      precedes: candidates.end-after-listing recipients.transplant-after-listing
      column: transplant_day
      rule: The transplant is not before listing
      problem: the transplant is dated before the listing
      remedy: Correct the dates, or ask the registry for the file again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_died_early, value_set: [false]}
    severity: info
    meta:
      check: death-after-listing
      defect: true
      precedes: candidates.end-after-listing
      column: death_day
      rule: The death is not before listing
      problem: the death is dated before the listing
      remedy: Correct the dates, or ask the registry for the file again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_death_before_transplant, value_set: [false]}
    severity: info
    meta:
      check: death-after-transplant
      defect: true
      precedes: recipients.end-after-transplant
      column: death_day
      rule: A recipient's death is not before the transplant
      problem: the death is dated before the transplant
      remedy: Correct the dates, or ask the registry for the file again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_distant_deaths, value_set: [false]}
    severity: info
    meta:
      check: death-dates-agree
      defect: true
      waivable: true
      column: death_day
      rule: The dates of one death are within a month
      problem: the dates of one death are over a month apart
      remedy: Correct the dates, or ask the registry for the file again.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_error, value_set: [false]}
    severity: info
    meta:
      check: real-listing
      defect: true
      waivable: true
      column: removal_code
      rule: No listing was made in error
      problem: the code says that the listing was an error
      remedy: Correct the codes, or classify them under [extract.codes.removal].
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_unknown_organ, value_set: [false]}
    severity: warning
    meta:
      check: known-transplant
      defect: true
      waivable: true
      show: transplanted_organ
      column: transplanted_organ
      rule: The organ of each transplant is known
      problem: an unknown organ
      remedy: These count as transplants of another organ. Correct them, or add the code to extract.cleaning.organs.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_transplant_record, value_set: [false]}
    severity: info
    meta:
      check: has-transplant-record
      defect: true
      waivable: true
      feeds: recipients
      column: registration
      rule: Every transplant has its record
      problem: transplanted, with no row in the file of transplants
      remedy: Check that both files come from one release.
  - type: expect_column_values_to_be_in_set
    kwargs: {column: has_no_history, value_set: [false]}
    severity: info
    meta:
      check: has-history
      defect: true
      waivable: true
      column: registration
      rule: The status history matches the registrations
      problem: no row in the status history, where some ids are no registration's
      remedy: Check that both files come from one release, and write their ids alike.
