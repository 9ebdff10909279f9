"""Many variations of one moment, each solved from the same base solution."""
