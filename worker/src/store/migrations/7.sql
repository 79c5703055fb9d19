-- The details of an event of the kind `approved`: the first of two reviewers' approvals at a review desk.
ALTER TABLE events ADD COLUMN approval TEXT; -- JSON

CREATE INDEX events_with_approvals ON events (seen_at) WHERE approval IS NOT NULL;

-- The changes at a review desk that void earlier approvals.
CREATE TABLE desk_changes (
    eid          INTEGER NOT NULL,
    block_number INTEGER NOT NULL,
    position     INTEGER NOT NULL,
    reviewer     TEXT, -- who was removed, or NULL for a change of the rule
    PRIMARY KEY (eid, block_number, position)
) STRICT, WITHOUT ROWID;

DROP VIEW decisions;
CREATE VIEW decisions AS
SELECT seq, strftime('%Y-%m-%dT%H:%M:%fZ', at / 1000.0, 'unixepoch') AS decided_at, '0x' || lower(hex(guid)) AS guid,
    json_extract(entry, '$.' || kind || '.payload_hash') AS payload_hash,
    coalesce(json_extract(entry, '$.decision.decision.verdict'), json_extract(entry, '$.review.outcome')) AS outcome,
    json_extract(entry, '$.review.reviewer') AS reviewer,
    coalesce(json_extract(entry, '$.decision.decision.reasons'), json_array(json_extract(entry, '$.review.reason')))
        AS reasons,
    json_extract(entry, '$.decision.facts.policy') AS policy_version,
    json_extract(entry, '$.decision.facts.lists') AS list_versions,
    json_extract(entry, '$.review.first_reviewer') AS first_reviewer,
    json_extract(entry, '$.review.first_reason') AS first_reason
FROM trail WHERE kind IN ('decision', 'review');
