"""A signal's period and beats, the atoms that they give, and what is measured at each place."""
