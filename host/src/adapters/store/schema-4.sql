-- ACME's orders, each with its authorizations, as JSON. `seq` is its audit record. At `review_at` it may be deleted.
CREATE TABLE acme_orders (
    seq {id}, id TEXT NOT NULL UNIQUE, account TEXT NOT NULL, serial {bytes}, review_at BIGINT NOT NULL,
    body TEXT NOT NULL
);
CREATE INDEX acme_orders_by_account ON acme_orders (account, seq);
CREATE INDEX acme_orders_by_review ON acme_orders (review_at);
CREATE INDEX acme_orders_by_serial ON acme_orders (serial) WHERE serial IS NOT NULL;

-- The nonces that a cluster's nodes have accepted.
CREATE TABLE spent_nonces (nonce {bytes} PRIMARY KEY, expires BIGINT NOT NULL);

-- How often something has been done in a window of time, for rate limits.
CREATE TABLE rates (name TEXT PRIMARY KEY, ends BIGINT NOT NULL, used BIGINT NOT NULL);

-- For what is done when a certificate expires, and for a certificate's history.
CREATE INDEX certificates_by_expiry ON certificates (not_after, seq);
CREATE INDEX audit_by_certificate ON audit (target, seq) WHERE event IN ('revoke', 'release', 'drift');
