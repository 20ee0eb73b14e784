"""Finding a board, and talking to its firmware."""
