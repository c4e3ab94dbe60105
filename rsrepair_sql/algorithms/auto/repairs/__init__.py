"""Ways to find better repairs. They prove nothing, so a fault here can cost rows but not truth."""
