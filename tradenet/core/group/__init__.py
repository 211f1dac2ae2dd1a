"""The group protocol: roster, Paxos, replication and succession. Pure, like `trading`."""
