"""Feeds rows to the local estimators, without gross outliers."""
