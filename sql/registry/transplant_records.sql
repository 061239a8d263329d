-- Makes the table transplant_records, with one row for each record of a transplant that belongs to a registration which
-- the cleaning keeps.
SELECT t.*, r.registration, r.candidacy FROM transplants AS t JOIN linked_registrations AS r USING (id)
