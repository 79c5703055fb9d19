-- Whether the packet's nonce was nil when the destination was last read. A worker reads every unfinished packet when it starts.
ALTER TABLE jobs ADD COLUMN nilified INTEGER NOT NULL DEFAULT 0;
-- Whether the packet is dust that only waits for its turn to be skipped, and whether a skip of it may have been sent.
ALTER TABLE jobs ADD COLUMN awaits_skip INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN skip_sent INTEGER NOT NULL DEFAULT 0;
-- Why the delivery of a committed packet reverted when it was last simulated.
ALTER TABLE jobs ADD COLUMN delivery_error TEXT;

CREATE INDEX jobs_to_skip ON jobs (src_eid, dst_eid, sender, receiver) WHERE awaits_skip;
CREATE INDEX jobs_withheld ON jobs (src_eid, dst_eid, sender, receiver, block_time) WHERE verdict IN ('hold', 'veto');

-- What other DVNs have attested. A packet's rows are deleted when it is committed or its nonce is closed.
CREATE TABLE attestations (
    guid          BLOB NOT NULL,
    payload_hash  BLOB NOT NULL,
    dvn           BLOB NOT NULL,
    confirmations INTEGER NOT NULL,
    eid           INTEGER NOT NULL,
    block_number  INTEGER NOT NULL,
    seen_at       INTEGER NOT NULL,
    PRIMARY KEY (guid, payload_hash, dvn)
) STRICT, WITHOUT ROWID;
