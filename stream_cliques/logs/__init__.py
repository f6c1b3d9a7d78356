"""Files and tables are cut into rows for `records` to check, and their contacts are put in time order."""
