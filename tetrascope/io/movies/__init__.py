"""Movies and scans: one small reader for each format, behind one protocol."""
