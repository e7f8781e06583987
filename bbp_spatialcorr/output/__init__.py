"""Writing seismograms safely: all or nothing, never over an input, and resumed after a kill."""
