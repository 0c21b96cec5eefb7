"""The one reader of tables: from bytes to lines, rows and cells."""
