"""How often a log's sensors scan and how far apart its nodes are, and the settings that follow from that."""
