"""Why a forecast took its route, and what it is made of."""
