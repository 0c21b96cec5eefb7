"""Tables of test results: which column is which, and which rows are tests."""
