"""The cheap models as plain arrays. Training fits them, export turns them into nodes, and the edge explains them."""
