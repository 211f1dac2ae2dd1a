"""Who decides the next roster: the voters, etcd, or each node alone."""
