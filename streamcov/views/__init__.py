"""The views of results: terminal output, the report, the dashboard and metrics."""
