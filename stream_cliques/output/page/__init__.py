"""`--serve`: the live page, its JSON, the metrics and the health check. Everything here only reads."""
