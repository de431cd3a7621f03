"""Work that joins the running rig to the analysis: streams, finding and holding the focus."""
