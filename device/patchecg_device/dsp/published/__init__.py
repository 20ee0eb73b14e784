"""The three methods as their papers give them, for comparison. They take the place of the defaults, stage for stage."""
