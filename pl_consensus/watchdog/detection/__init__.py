"""Which sensor is faulty in a row, and in what way."""
