"""Where results go, for a watch and for a collector alike. Both drive the one `Publisher`.

storage/   the state file, the record and their retention
delivery/  alerts go from the outbox to their receivers
health/    whether the service does its job
server/    the live page and the metrics
"""
