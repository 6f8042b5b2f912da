"""Graph files: edge lists, matrices, GraphML and positions."""
