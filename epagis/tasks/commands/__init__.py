"""One module for each job. They import the rest of epagis inside their functions, so that `--help` is instant."""
