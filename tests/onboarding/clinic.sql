-- uuid keys, mixed case, a second schema, a second kind of person, and consent with a table of purposes.
-- Patients 1 to 4 have the keys …1 to …4. Only the first has a grant of research that still stands.
CREATE SCHEMA "Clinic";
SET search_path = "Clinic";
CREATE DOMAIN "PatientKey" AS uuid;
CREATE FUNCTION pg_temp.key(n int) RETURNS uuid RETURN lpad(n::text, 32, '0')::uuid;

CREATE TABLE "Countries" ("Code" char(2) PRIMARY KEY, "Name" text);
CREATE TABLE "Employees" ("Id" uuid PRIMARY KEY, "FullName" text, "Email" text);
CREATE TABLE "Households" ("Id" int PRIMARY KEY, "Rooms" int);
CREATE TABLE "Patients" (
    "Id" "PatientKey" PRIMARY KEY, "FirstName" text, "Email" text UNIQUE, "BirthDate" date, "PasswordHash" text,
    "Country" char(2) REFERENCES "Countries", "HouseholdId" int REFERENCES "Households",
    "ReferredBy" uuid REFERENCES "Patients", "DoctorId" uuid REFERENCES "Employees"
);
CREATE TABLE "Visits" (
    "Id" uuid PRIMARY KEY, "PatientId" uuid NOT NULL REFERENCES "Patients", "CompanionId" uuid REFERENCES "Patients",
    "Diagnosis" text
);
CREATE TABLE "LabResults" ("VisitId" uuid NOT NULL REFERENCES "Visits", "Value" numeric);
CREATE TABLE "Letters" ("SentTo" text REFERENCES "Patients" ("Email"), "Body" text);
CREATE TABLE "Payslips" ("EmployeeId" uuid NOT NULL REFERENCES "Employees", "Amount" numeric);
CREATE TABLE "Leads" ("Phone" text, "AddedBy" uuid NOT NULL REFERENCES "Patients");
CREATE TABLE "Purposes" ("Id" int PRIMARY KEY, "Name" text);
CREATE TABLE "PatientConsents" (
    "PatientId" uuid REFERENCES "Patients", "PurposeId" int REFERENCES "Purposes", "IsGranted" boolean,
    "WithdrawnAt" timestamptz, "ExpiresAt" timestamptz
);
CREATE VIEW "VisitCounts" AS SELECT "PatientId", count(*) FROM "Visits" GROUP BY 1;
CREATE MATERIALIZED VIEW "Categories" AS SELECT DISTINCT "Diagnosis" AS "Name" FROM "Visits";

INSERT INTO "Countries" VALUES ('GH', 'Ghana');
INSERT INTO "Employees" VALUES (pg_temp.key(9), 'Dara Berg', 'dara@example.org');
INSERT INTO "Patients"
SELECT pg_temp.key(n), 'patient ' || n, n || '@example.org', '1990-01-01', 'hash', 'GH', NULL, pg_temp.key(2), pg_temp.key(9)
FROM generate_series(1, 4) n;
INSERT INTO "Visits" SELECT pg_temp.key(10 + n), pg_temp.key(n), pg_temp.key(3), 'cold ' || n FROM generate_series(1, 4) n;
INSERT INTO "LabResults" SELECT pg_temp.key(10 + n), n FROM generate_series(1, 4) n;
INSERT INTO "Letters" SELECT n || '@example.org', 'letter ' || n FROM generate_series(1, 4) n;
INSERT INTO "Purposes" VALUES (1, 'research'), (2, 'Health News');
INSERT INTO "PatientConsents" VALUES
    (pg_temp.key(1), 1, true, NULL, now() + '1 day'), (pg_temp.key(2), 1, false, NULL, NULL),
    (pg_temp.key(3), 1, true, now(), NULL), (pg_temp.key(4), 1, true, NULL, now() - interval '1 day'),
    (pg_temp.key(2), 2, true, NULL, NULL);
