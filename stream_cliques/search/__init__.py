"""One engine at work: ordered contacts in, labelled results out. Replays, streams and watches all use it."""
