"""Drives a sensor's pipeline with the rows of a stream, and turns its results into messages."""
