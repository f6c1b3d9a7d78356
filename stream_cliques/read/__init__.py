"""Records become contacts: roles, times, labels and `--where`, alike for files, tables, pipes and brokers."""
