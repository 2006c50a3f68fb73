"""The loops that join a source, the pipeline and where its results go."""
