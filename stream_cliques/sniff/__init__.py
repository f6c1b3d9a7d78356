"""Which columns play which role, judged from a sample of the rows."""
