"""The cleaning chain: which steps run on which channels, what they did, and many files at once."""
