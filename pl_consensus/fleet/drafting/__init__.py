"""A fleet file drafted from recorded data, for `pl-consensus init`."""
