"""Controllers for a battery that trades on prices which nobody knows ahead."""
