-- The id of the owner's entry, such as its entryUUID. Where there is none, the DN says whose it is.
ALTER TABLE certificates ADD COLUMN owner_id TEXT;
-- The fingerprint of the certified key.
ALTER TABLE certificates ADD COLUMN key_digest {bytes};
-- The certificate that this one renews, and the one that its requester logged in with.
ALTER TABLE certificates ADD COLUMN renewed_from {bytes};
ALTER TABLE certificates ADD COLUMN login_serial {bytes};
CREATE INDEX certificates_by_owner_id ON certificates (owner_id, seq) WHERE owner_id IS NOT NULL;
CREATE INDEX certificates_by_key ON certificates (key_digest);
CREATE INDEX certificates_by_renewal ON certificates (renewed_from) WHERE renewed_from IS NOT NULL;
CREATE INDEX certificates_by_login ON certificates (login_serial) WHERE login_serial IS NOT NULL;

CREATE TABLE compromised_keys (key_digest {bytes} PRIMARY KEY);
