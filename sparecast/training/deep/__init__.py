"""The deep model: the networks, their fitting, a user's own, and the choice among them."""
