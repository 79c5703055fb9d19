-- Whether the packet's nonce was nil when the destination was last read. A worker reads every unfinished packet when it starts.
ALTER TABLE jobs ADD COLUMN nilified INTEGER NOT NULL DEFAULT 0;
-- Whether the packet is dust that only waits for its turn to be skipped, and whether a skip of it may have been sent.
ALTER TABLE jobs ADD COLUMN awaits_skip INTEGER NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN skip_sent INTEGER NOT NULL DEFAULT 0;
-- Whether the packet was seen to be uncommitted while it was vetoed.
ALTER TABLE jobs ADD COLUMN vetoed_in_time INTEGER NOT NULL DEFAULT 0;
-- Why the delivery of a committed packet reverted when it was last simulated.
ALTER TABLE jobs ADD COLUMN delivery_error TEXT;

CREATE INDEX jobs_withheld ON jobs (src_eid, dst_eid, sender, receiver, block_time) WHERE verdict IN ('hold', 'veto');

-- What other DVNs have attested. A row is deleted after a day, unless its packet is still open.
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

-- The lapses of enforcement that last now.
CREATE TABLE lapses (
    src_eid  INTEGER NOT NULL,
    sender   BLOB NOT NULL,
    dst_eid  INTEGER NOT NULL,
    receiver BLOB NOT NULL,
    lapse    TEXT NOT NULL,
    problem  TEXT NOT NULL,
    seen_at  INTEGER NOT NULL,
    PRIMARY KEY (src_eid, sender, dst_eid, receiver, lapse)
) STRICT, WITHOUT ROWID;

-- The block after which a packet that got past screening counts as this lapse. What came before is history.
CREATE TABLE lapse_watches (
    src_eid      INTEGER NOT NULL,
    sender       BLOB NOT NULL,
    dst_eid      INTEGER NOT NULL,
    receiver     BLOB NOT NULL,
    lapse        TEXT NOT NULL,
    block_number INTEGER NOT NULL,
    PRIMARY KEY (src_eid, sender, dst_eid, receiver, lapse)
) STRICT, WITHOUT ROWID;

-- The packets that were committed although they were withheld. A trigger fills it, so that no crash can lose one.
CREATE TABLE committed_withheld (
    job      INTEGER PRIMARY KEY,
    dst_eid  INTEGER NOT NULL,
    is_noted INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE INDEX committed_withheld_to_note ON committed_withheld (dst_eid) WHERE NOT is_noted;

CREATE TRIGGER commits_of_withheld_packets AFTER UPDATE OF note, state ON jobs
WHEN new.note IS 'it was committed before it could be withheld'
    OR (new.state IN ('committed', 'delivered') AND new.record ->> '$.status' IS 'rejected')
BEGIN
    INSERT INTO committed_withheld (job, dst_eid)
    SELECT new.id, new.dst_eid WHERE NOT EXISTS (SELECT 1 FROM committed_withheld WHERE job = new.id);
END;

-- The OApp can nilify such a packet, and a second commit is then news again.
CREATE TRIGGER reopened_packets AFTER UPDATE OF state ON jobs
WHEN old.state IN ('committed', 'delivered') AND new.state IN ('waiting', 'attested', 'withheld', 'rejected')
BEGIN
    DELETE FROM committed_withheld WHERE job = new.id AND is_noted;
END;

ALTER TABLE alerts ADD COLUMN lapse TEXT;
