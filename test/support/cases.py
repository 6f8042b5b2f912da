"""Which cases of a test are for `make test`, and which for `make test-long`."""

import itertools

import pytest


def long(*values):
    """A case that repeats, at a greater size or in another combination, what others check."""
    return pytest.param(*values, marks=pytest.mark.long)


def crossed(first, second):
    """Every pair. `make test` has enough of them to use each value once, and the rest are long."""
    first, second = list(first), list(second)
    count = max(len(first), len(second))
    quick = [(first[k % len(first)], second[k % len(second)]) for k in range(count)]
    return [pair if pair in quick else long(*pair) for pair in itertools.product(first, second)]
