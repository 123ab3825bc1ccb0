"""Historical data: a site's series, checked, joined and simulated as a driver."""
