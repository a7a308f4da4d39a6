"""The manual's snippets, tables and examples."""
