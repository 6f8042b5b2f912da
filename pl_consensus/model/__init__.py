"""What both halves share: the network, its parameters, the families and their estimates."""
