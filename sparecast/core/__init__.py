"""What training and the edge must agree on. It needs numpy alone."""
