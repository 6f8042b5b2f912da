"""Which sensor is faulty, in what way, and since when."""
