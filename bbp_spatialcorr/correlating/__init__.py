"""From records to correlated records: the guards, the fit of the ground motion, the draws, and the way to workers."""
