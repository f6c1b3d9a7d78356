"""The columnar path: batches of contacts in, batches of cliques out, with no Python call a row."""
