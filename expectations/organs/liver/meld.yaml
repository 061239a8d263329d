# Checks that liver candidates' MELD values can be decoded, in the table that sql/organs/liver/checks/meld.sql makes.
name: meld
expectations:
  - type: expect_column_values_to_be_in_set
    kwargs: {column: is_not_a_score, value_set: [false]}
    meta:
      check: meld-range
      sets_aside: true
      waivable: true
      column: meld_code
      rule: MELD is a score, or 6200 plus a score
      problem: neither a score nor a liver status code
      remedy: Check the column and its decimal mark.
