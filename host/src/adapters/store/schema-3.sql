-- The generation of the issuer that signed it. It is empty for the key that the instance was made with.
ALTER TABLE certificates ADD COLUMN issuer TEXT NOT NULL DEFAULT '';
CREATE INDEX revoked_by_issuer ON certificates (issuer, seq) WHERE revoked_at IS NOT NULL;
