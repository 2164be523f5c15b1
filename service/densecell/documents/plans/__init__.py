"""Plans as tables and summaries."""
