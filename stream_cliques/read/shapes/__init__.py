"""The shapes of logs, and how the rows of each become contacts. `table` lists them."""
