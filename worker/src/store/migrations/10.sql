-- The query for late listings looks up the version of a list that a decision has used.
CREATE INDEX list_versions_by_name ON list_versions (list, version);
