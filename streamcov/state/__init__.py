"""The SQLite file from which a run resumes. docs/store.md gives its format."""
