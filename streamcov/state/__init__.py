"""What a run keeps in order to resume: snapshots, a journal and events, in one SQLite file.

`checkpoints` decides what to write, `store` writes it, and `recovery` reads it back into a
pipeline. docs/reference/formats.md gives the format.
"""
