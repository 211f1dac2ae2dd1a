"""The audit trail: what the journal says happened, and whether it is as it was written."""
