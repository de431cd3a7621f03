"""Files: movies, masks, tables and calibration folders."""
