"""The values that every other folder passes around: settings, times, labels, contacts and results."""
