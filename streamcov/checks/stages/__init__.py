"""The stages that keep the state of the band checks and of the raw checks, and run them."""
