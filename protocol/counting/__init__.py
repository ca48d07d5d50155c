"""From sums to hot paths: the trie, estimates, pruning and the cloud's merge."""
