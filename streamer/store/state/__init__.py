"""Each partition's state, as consumers write it: records, offset, ledger and feed."""
