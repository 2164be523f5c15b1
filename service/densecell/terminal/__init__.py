"""The words and tables that commands print."""
