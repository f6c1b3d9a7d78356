"""A whole log: its search on one thread, on several or on a cluster, and the sweep."""
