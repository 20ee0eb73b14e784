"""The functions that take a file or a recording and return figures, and the tables that they write."""
