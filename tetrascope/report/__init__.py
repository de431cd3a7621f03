"""report.html and the other figures, drawn without pyplot so that any thread may draw them."""
