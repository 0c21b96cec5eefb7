"""`skmtest scan`: from the files of a study to its findings."""
