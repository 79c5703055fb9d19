-- Each webhook gets a queue in place of a cursor, so that an urgent alert can overtake others. An alert is deleted once no
-- queue has it. A halt's row stays, because `alerts_of_halts` needs it to announce each halt only once.

-- Lower goes first.
ALTER TABLE alerts ADD COLUMN priority INTEGER
GENERATED ALWAYS AS (CASE WHEN kind = 'halt' THEN 0 WHEN kind IN ('lapse', 'blocked', 'list') THEN 1 ELSE 2 END) VIRTUAL;

ALTER TABLE webhooks ADD COLUMN events TEXT; -- JSON: the kinds that it takes, or NULL for all
ALTER TABLE webhooks ADD COLUMN dropped INTEGER NOT NULL DEFAULT 0; -- the alerts that were given up

CREATE TABLE owed_alerts (
    webhook  BLOB NOT NULL,
    priority INTEGER NOT NULL,
    seq      INTEGER NOT NULL,
    PRIMARY KEY (webhook, priority, seq)
) STRICT, WITHOUT ROWID;

CREATE INDEX owed_alerts_by_seq ON owed_alerts (seq);

INSERT INTO owed_alerts SELECT key, priority, seq FROM webhooks JOIN alerts ON seq > passed;
DELETE FROM alerts WHERE kind != 'halt' AND seq NOT IN (SELECT seq FROM owed_alerts);
ALTER TABLE webhooks DROP COLUMN passed;

CREATE TRIGGER queue_new_alerts AFTER INSERT ON alerts
BEGIN
    INSERT INTO owed_alerts SELECT key, new.priority, new.seq FROM webhooks
    WHERE events IS NULL OR instr(events, json_quote(new.kind));
    DELETE FROM alerts WHERE seq = new.seq AND kind != 'halt' AND NOT EXISTS (SELECT 1 FROM owed_alerts WHERE seq = new.seq);
END;

CREATE TRIGGER delete_handled_alerts AFTER DELETE ON owed_alerts
BEGIN
    DELETE FROM alerts WHERE seq = old.seq AND kind != 'halt' AND NOT EXISTS (SELECT 1 FROM owed_alerts WHERE seq = old.seq);
END;
