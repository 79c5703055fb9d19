-- A row here marks the database as one of `scan` or `run --observe`. No enforcing worker opens such a database.
CREATE TABLE observation (
    began_at INTEGER NOT NULL
) STRICT;

CREATE TRIGGER observation_is_for_good BEFORE DELETE ON observation
BEGIN SELECT raise(ABORT, 'a database of observed packets stays one'); END;

CREATE TRIGGER observed_packets_are_not_settled BEFORE UPDATE OF state, cleared ON jobs
WHEN old.state = 'observed' AND (new.state != 'observed' OR new.cleared)
BEGIN SELECT raise(ABORT, 'an observed packet cannot be attested or withheld'); END;

-- The block from which each chain is observed.
CREATE TABLE observed_chains (
    eid         INTEGER PRIMARY KEY,
    first_block INTEGER NOT NULL,
    scope       BLOB NOT NULL -- a hash of the settings that decide which packets are stored, and how they are read
) STRICT;
