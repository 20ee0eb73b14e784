"""The benchmarks of ``patchecg bench``, a module for each, with its helpers."""
