CREATE INDEX events_of_releases ON events (guid, payload_hash) WHERE kind = 'released';

-- The trail's entry of the release that an alert announces.
ALTER TABLE alerts ADD COLUMN trail_seq INTEGER;

CREATE VIEW release_alerts AS
SELECT jobs.id AS job, trail.seq, src_eid, dst_eid, json_array(entry ->> '$.review.reason') AS reasons, jobs.guid, nonce, tx_hash
FROM jobs JOIN trail ON trail.guid = jobs.guid AND trail.kind = 'review'
WHERE entry ->> '$.review.outcome' = 'released' AND entry ->> '$.review.payload_hash' = '0x' || lower(hex(payload_hash));

-- A release is announced once both it and its packet are known. They come from two chains, so either may be read first.
CREATE TRIGGER releases_of_known_packets AFTER INSERT ON trail WHEN new.kind = 'review'
BEGIN
    INSERT INTO alerts (kind, trail_seq, src_eid, dst_eid, reasons, guid, nonce, tx_hash)
    SELECT 'release', seq, src_eid, dst_eid, reasons, guid, nonce, tx_hash FROM release_alerts
    WHERE seq = new.seq AND guid = new.guid;
END;

CREATE TRIGGER packets_of_known_releases AFTER INSERT ON jobs
WHEN EXISTS (SELECT 1 FROM events WHERE guid = new.guid AND kind = 'released')
BEGIN
    INSERT INTO alerts (kind, trail_seq, src_eid, dst_eid, reasons, guid, nonce, tx_hash)
    SELECT 'release', seq, src_eid, dst_eid, reasons, guid, nonce, tx_hash FROM release_alerts WHERE job = new.id;
END;
