-- Signed receipts. None has a status: that follows from the ledger, so the two cannot disagree.
CREATE TABLE pgconsent.receipts (
    id bytea PRIMARY KEY,
    subject text COLLATE "C" NOT NULL,
    key text COLLATE "C" NOT NULL,
    is_subjects boolean NOT NULL,
    -- When the ledger was found to bear it out.
    since timestamptz NOT NULL,
    -- The `at` and `expires_at` of its grants.
    granted_at timestamptz,
    expires_at timestamptz,
    -- Pairs: a grant's purpose, and a purpose at or below it that the receipt allows.
    granted text[] NOT NULL,
    allowed text[] NOT NULL,
    -- The sharing terms that it states, each as the ledger has it.
    terms text[] NOT NULL,
    -- JSON, with its own format version.
    document text NOT NULL
);
CREATE INDEX ON pgconsent.receipts (key);

-- Who asked for a receipt's status, and what they were told.
CREATE TABLE pgconsent.receipt_checks (
    receipt bytea NOT NULL REFERENCES pgconsent.receipts ON DELETE CASCADE,
    at timestamptz NOT NULL,
    address inet NOT NULL,
    checker text,
    was_established boolean NOT NULL
);
CREATE INDEX ON pgconsent.receipt_checks (receipt, at);
CREATE INDEX ON pgconsent.receipt_checks (at);

-- The Ed25519 key whose receipts count as a subject's grants.
CREATE TABLE pgconsent.subject_keys (
    subject text COLLATE "C",
    key text COLLATE "C",
    public_key bytea NOT NULL,
    PRIMARY KEY (subject, key)
);
