"""What each published column, fact and part of a model is. The report's hiding and the export both follow from this.

`report.disclosure.disclose` hides small counts as these declarations say, and then applies a policy. The report's
policy changes nothing more, and `export.policy.ExportPolicy` rounds and withholds each kind.

- `kinds.py` has the kinds, such as `Count`, `Share` and `Term`.
- `tables.py` gives each table's columns and its rules, such as `parts(within="column")` for counts that add up.
- `rules.py` and its neighbours have those rules, which say what is hidden along with a small count.
- `facts.py` has the facts, the rest of the manifest, and the parts of `model.json`.
- `warnings.py` has the export's sentence for each warning.

The export withholds an undeclared table, column or fact, and tests/export/test_declarations.py fails. The report takes
an undeclared whole number to be a count, and an undeclared table's `candidates` to split the cohort.

A new fit also needs its record in `Findings.supports`, from `analyses/support/fits.py`, and a new curve needs its
`event_times`. A score with no such record, or one that is not a regression, is withheld from `model.json`, though its
verdict and its accuracy stay in the export.

A warning that counts people is a `messages.Message` that holds each count as a `Headcount`, so that the report can
hide a small one. A version stores its warnings as plain text, which is why the export replaces them.
"""
