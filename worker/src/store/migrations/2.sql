-- How each packet with an amount bears on `periodic_volume` caps. A packet has a row for each of its payers, or one row
-- with an empty payer if none is known.
CREATE TABLE ledger (
    job        INTEGER NOT NULL,
    payer      TEXT NOT NULL,
    block_time INTEGER NOT NULL,
    usage      TEXT NOT NULL, -- none, reserved, passed, attested or released
    PRIMARY KEY (job, payer)
) STRICT, WITHOUT ROWID;

CREATE INDEX ledger_by_payer ON ledger (payer, block_time);

-- Schema 1 knew no payers, so its packets go on counting against their senders.
INSERT INTO ledger
SELECT id, coalesce(address, ''), block_time, CASE
    WHEN orphaned OR state NOT IN ('waiting', 'attested', 'withheld', 'committed', 'delivered') THEN 'none'
    WHEN verdict = 'pass' OR state IN ('attested', 'committed', 'delivered')
        THEN iif(record ->> '$.status' = 'released', 'released',
            iif(state IN ('waiting', 'withheld'), 'passed', 'attested'))
    WHEN verdict = 'pending' AND dst_eid IN (SELECT eid FROM chains) THEN 'reserved'
    ELSE 'none' END
FROM jobs LEFT JOIN parties ON job = id AND role = 'sender'
WHERE amount NOT NULL;

ALTER TABLE jobs DROP COLUMN uncounted;

-- A call trace belongs to its transaction, which may have sent many packets.
ALTER TABLE receipts ADD COLUMN callees TEXT; -- JSON

UPDATE receipts SET callees = (
    SELECT inquiries -> '$.callees' FROM jobs
    WHERE jobs.tx_hash = receipts.tx_hash AND jobs.block_hash = receipts.block_hash
        AND json_type(inquiries, '$.callees') = 'object'
) WHERE tx_hash IN (SELECT tx_hash FROM jobs WHERE inquiries NOT NULL);

-- The parties of a transaction that names too many to repeat them for each of its packets.
CREATE TABLE transaction_parties (
    tx_hash    BLOB NOT NULL,
    block_hash BLOB NOT NULL,
    role       TEXT NOT NULL,
    address    TEXT NOT NULL,
    PRIMARY KEY (tx_hash, block_hash, role, address)
) STRICT, WITHOUT ROWID;

CREATE INDEX transaction_parties_by_address ON transaction_parties (address);

-- Every party of every packet.
CREATE VIEW all_parties AS
SELECT job, role, address FROM parties
UNION ALL
SELECT jobs.id, role, address FROM transaction_parties AS shared
JOIN jobs ON jobs.tx_hash = shared.tx_hash AND jobs.block_hash = shared.block_hash
WHERE NOT EXISTS (SELECT 1 FROM parties WHERE job = jobs.id AND role = shared.role AND address = shared.address);

DROP VIEW packet_parties;
CREATE VIEW packet_parties AS
SELECT '0x' || lower(hex(guid)) AS guid, '0x' || lower(hex(payload_hash)) AS payload_hash, role, address
FROM all_parties JOIN jobs ON jobs.id = all_parties.job;

-- Packets that are new or have news are due at time 0, and are screened before those that only a timer brings up.
DROP INDEX jobs_to_screen;
CREATE INDEX jobs_to_screen ON jobs (src_eid, dst_eid, sender, receiver, block_number) WHERE screen_at = 0;
CREATE INDEX jobs_to_recheck ON jobs (src_eid, dst_eid, screen_at) WHERE screen_at > 0;

-- The first version of the logic reported one violation for each policy. A veto that awaits review is screened once
-- more, so that its reviewer sees them all.
UPDATE jobs SET screen_at = 0, pending_since = unixepoch() * 1000
WHERE verdict = 'veto' AND state IN ('waiting', 'attested', 'withheld');
