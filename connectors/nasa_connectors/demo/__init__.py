"""The demo: river's Shuttle data through a nested objective, on a broker of its own."""
