"""Estimators that need all the data in one place, against which consensus is measured."""
