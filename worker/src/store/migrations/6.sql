-- The trail's few entries about cases and policy sets are found without reading its many decisions.
CREATE INDEX trail_by_case ON trail (entry ->> '$.case.id') WHERE kind = 'case';
CREATE INDEX trail_policies ON trail (seq) WHERE kind = 'policy';
