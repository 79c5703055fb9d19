-- The time since which a hold has had no reason of its own, and has only waited for its turn under a cap.
ALTER TABLE jobs ADD COLUMN queued_since INTEGER;

-- The ledger's `usage` gains the values `withholding`, `held`, `held_elsewhere` and `queued`, by which holds take room in
-- order. A packet to a chain that the worker does not serve is never screened, and so gets none of them.
UPDATE ledger SET usage = CASE
    WHEN record ->> '$.status' IS NOT 'held' THEN 'withholding'
    WHEN held_here THEN 'held'
    ELSE 'held_elsewhere' END
FROM jobs
WHERE id = job AND verdict = 'hold' AND state IN ('waiting', 'withheld') AND NOT orphaned AND usage IN ('none', 'reserved')
    AND jobs.dst_eid IN (SELECT eid FROM chains);

-- The account that the transaction was sent to. It is NULL for a contract's creation, and in the rows of earlier versions.
ALTER TABLE receipts ADD COLUMN target BLOB;
