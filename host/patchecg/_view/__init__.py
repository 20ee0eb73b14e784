"""The live view: a page on loopback that shows what a board is streaming."""
