"""The live page: what it knows of the streams, and its server."""
