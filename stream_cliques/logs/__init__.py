"""Opens files, tables, topics and messages, has `sniff` and `read` make batches of them, and sorts those."""
