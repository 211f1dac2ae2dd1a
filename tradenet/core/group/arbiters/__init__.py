"""The arbiters, which decide the next roster: the voters by Paxos, etcd, or each node alone."""
