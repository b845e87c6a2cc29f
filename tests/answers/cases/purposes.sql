-- The session starts under marketing. Each case ends under marketing again, by another road.
SHOW pgconsent.purpose
SELECT current_setting('pgconsent.purpose')
SET pgconsent.purpose = 'research'
    SHOW pgconsent.purpose
    RESET pgconsent.purpose
    SELECT name FROM customers
SET pgconsent.purpose = research
    SET pgconsent.purpose TO DEFAULT
    SELECT count(*) FROM customers
SET SESSION "pgconsent"."purpose" TO 'research'
    RESET ALL
    SELECT name FROM customers
SET PGCONSENT.PURPOSE = 'research'
    DISCARD ALL
    SHOW pgconsent.purpose
    SELECT name FROM customers
BEGIN
    SET pgconsent.purpose = 'research'
    ROLLBACK
    SELECT name FROM customers
BEGIN
    SET LOCAL pgconsent.purpose = 'research'
    SHOW pgconsent.purpose
    COMMIT
    SELECT name FROM customers
BEGIN
    SET LOCAL pgconsent.purpose = 'research'
    COMMIT AND CHAIN
    SELECT name FROM customers
SET LOCAL pgconsent.purpose = 'research'
    SELECT name FROM customers
BEGIN
    SET pgconsent.purpose = 'research'
    SELECT 1 / 0
    COMMIT
    SELECT name FROM customers
BEGIN
    SELECT 1 / 0
    SET pgconsent.purpose = 'research'
    ROLLBACK
    SELECT name FROM customers
BEGIN
    SAVEPOINT a
    SET pgconsent.purpose = 'research'
    SAVEPOINT b
    ROLLBACK TO a
    SELECT name FROM customers
    COMMIT
    SELECT count(*) FROM customers
SET pgconsent.purpose = 'research'
    BEGIN
    SAVEPOINT a
    SET pgconsent.purpose = 'marketing'
    SAVEPOINT a
    SET pgconsent.purpose = 'research'
    ROLLBACK TO a
    SELECT name FROM customers
    RELEASE a
    COMMIT
    SELECT name FROM customers
BEGIN
    SET pgconsent.purpose = 'marketing'
    SET LOCAL pgconsent.purpose = 'research'
    COMMIT
    SELECT name FROM customers
SET pgconsent.purpose = 'research'; SELECT 1 / 0
    SELECT name FROM customers
SET pgconsent.purpose = 'research'; RESET pgconsent.purpose; SELECT name FROM customers
SET pgconsent.purpose = 'research'
    SET pgconsent.purpose = 'marketing'; SELECT name FROM customers; SELECT count(*) FROM items
    RESET ALL
BEGIN; SET pgconsent.purpose = 'research'; ROLLBACK; SELECT name FROM customers
BEGIN; SET LOCAL pgconsent.purpose = 'research'; COMMIT; SELECT count(*) FROM orders
SET pgconsent.purpose = 'research'
    PREPARE p AS SELECT name FROM customers
    PREPARE q AS SELECT count(*) FROM orders
    SET pgconsent.purpose = 'marketing'
    EXECUTE p
    EXECUTE q
!42501 SET pgconsent.purpose = 'billing'
    SELECT name FROM customers
!42501 SET pgconsent.purpose = 'marketing,billing'
!42501 SET pgconsent.purpose = 'unheard-of'
!42501 SET pgconsent.purpose = E'bill\x69ng'
! SELECT set_config('pgconsent.purpose', 'billing', false)
    SELECT name FROM customers
~ SELECT set_config('pgconsent.' || 'purpose', 'billing', false)
    ? SELECT name FROM customers
~ SELECT set_config($1, $2, false) \bind pgconsent.purpose|billing
    ? SELECT name FROM customers
! UPDATE pg_settings SET setting = 'billing' WHERE name = 'pgconsent.purpose'
