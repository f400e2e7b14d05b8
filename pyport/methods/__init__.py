"""One algorithm per file. Imports numpy and its siblings, nothing else."""
