"""What is estimated: the network, its parameters, the families and their samplers."""
