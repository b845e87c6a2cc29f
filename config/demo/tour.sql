-- Further answers, which `pgconsent demo` imports into the ledger with those of shop.sql.

INSERT INTO consents
SELECT id, 'research', true FROM customers WHERE get_byte(sha256(convert_to('research' || id, 'UTF8')), 0) < 141;

-- Some of the first customers also let support see their email address.
INSERT INTO consents
SELECT customer_id, 'public/customers/email:support', true
FROM consents WHERE purpose = 'support' AND granted AND customer_id <= 300 AND customer_id % 5 <> 0;
