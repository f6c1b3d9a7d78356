"""Recorded logs in: files and tables become batches of contacts in time order.

`options`, `columns`, `labels`, `spellings`, `where` and `records` hold the rules for one record. They are
pure Python and quick to import, and live feeds share them. The other modules apply them to whole columns.
"""
