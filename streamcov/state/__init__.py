"""What a run keeps in order to resume: snapshots, a journal and events, in one SQLite file.

`runtime` decides what to write, and reads it back. docs/reference/formats.md gives the format.
"""
