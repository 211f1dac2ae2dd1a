"""The group protocol: how managers choose one Queen, copy her journal, and replace her when she fails.

Like `core.trading`, it does no I/O. A driver feeds it events and the time, and carries out the effects that
it returns. Start at `manager`.

The protocol has two halves, which meet in the *roster*: the list of who is Queen, who her Backups are, and
which of those are in sync.

1. Replication. The Queen decides, and appends her decisions to the journal. An entry is *committed* once it
   is on her disk and on the disk of every in-sync Backup. Only then does she send its orders to the broker.
   Unlike Raft, this needs no majority. See `queen`, `sync_provider`, `backup_queue`, `backup` and `replica`.
2. Changes of roster. An *arbiter* decides each next roster, by default with Paxos among the voters. The Queen
   proposes rosters that add or drop Backups. When nobody hears her, an in-sync Backup proposes one that makes
   it Queen of the next *epoch*. See `arbiters`, `reconfiguration`, `election_candidate` and `role_state`.

Together they keep the group safe. A new Queen was Queen or in sync before, so she holds every committed
entry. A Backup that becomes Queen stops acknowledging, so the old Queen can commit nothing more. The arbiter
`none` gives up these promises, and `journal_merge` repairs what it can afterwards.

A *reign* is an epoch with its Queen. The *fold* is the state that results from applying the journal's records
in order. `protocol` has the formats of the wire and the disk.
"""
