"""The energy that forecasts take: the sensors, and how one call is measured with them."""
