"""WFDB records, the format of PhysioNet."""
