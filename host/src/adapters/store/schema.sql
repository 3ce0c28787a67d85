CREATE TABLE audit (
    seq {id}, at BIGINT NOT NULL, event TEXT NOT NULL, outcome TEXT NOT NULL, actor TEXT NOT NULL,
    address TEXT NOT NULL, target TEXT NOT NULL, revision TEXT NOT NULL, detail TEXT NOT NULL, hash {bytes} NOT NULL
);
CREATE TABLE checkpoints (seq {id}, body TEXT NOT NULL);

-- The inputs of a decision, for replay. `seq` is its audit record's.
CREATE TABLE decisions (seq {id}, at BIGINT NOT NULL, body TEXT NOT NULL);

-- `seq` is the audit record of its issuance.
CREATE TABLE certificates (
    seq {id}, serial {bytes} NOT NULL UNIQUE, subject TEXT NOT NULL, profile TEXT NOT NULL, revision TEXT NOT NULL,
    owner TEXT NOT NULL, owner_dn TEXT NOT NULL, directory TEXT NOT NULL, issued_at BIGINT NOT NULL,
    not_after BIGINT NOT NULL, revoked_at BIGINT, reason BIGINT, der {bytes} NOT NULL
);
CREATE INDEX certificates_by_owner ON certificates (lower(owner), seq);
CREATE INDEX revoked_certificates ON certificates (seq) WHERE revoked_at IS NOT NULL;

CREATE TABLE crls (
    issuer TEXT PRIMARY KEY, version BIGINT NOT NULL, revocations BIGINT NOT NULL, this_update BIGINT NOT NULL,
    der {bytes} NOT NULL
);

CREATE TABLE files (digest TEXT PRIMARY KEY, content {bytes} NOT NULL);
CREATE TABLE revisions (digest TEXT PRIMARY KEY, files TEXT NOT NULL);
CREATE TABLE activations (seq {id}, revision TEXT NOT NULL, body TEXT NOT NULL);

CREATE TABLE sessions (token_digest {bytes} PRIMARY KEY, expires BIGINT NOT NULL, serial {bytes}, body TEXT NOT NULL);
CREATE INDEX sessions_by_expiry ON sessions (expires);

-- Requests, archived keys and the like, as JSON.
CREATE TABLE records (
    path TEXT PRIMARY KEY, kind TEXT NOT NULL, seq BIGINT NOT NULL, status TEXT NOT NULL, owner TEXT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX records_by_status ON records (kind, status, seq);
CREATE INDEX records_by_owner ON records (kind, owner, seq);
