"""The HTML report. A `digest` of bounded size is kept as rows go by, and `page` renders it."""
