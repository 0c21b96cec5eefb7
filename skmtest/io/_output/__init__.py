"""Writing: tables, clusters, and files that appear whole or not at all."""
