"""From stamped readings to a neighbourhood's rows, one for each time slot."""
