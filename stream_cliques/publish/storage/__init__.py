"""What a watch keeps on disk: the state file and the record."""
