"""Rules and their incidents. Nothing here reads a clock or sends a message."""
