"""Tables of test results: from bytes to lines, rows, columns and tests."""
