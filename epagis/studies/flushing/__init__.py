"""Unidirectional flushing: the steps that scour the mains with clean water, from the sources outward."""
