"""Reading and writing files: text as people save it, seismograms, lists and tables."""
