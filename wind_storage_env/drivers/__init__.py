"""The built-in stochastic models of wind and prices (drivers), and how they are fitted."""
