"""Record blinking molecules, localize them, and make a picture coloured by depth."""

import matplotlib.image

import tetrascope

with tetrascope.Controller.simulated() as scope:
    scope.simulation.show("blinking")
    movie = scope.record(frames=200, out="molecules.tif")

table = tetrascope.localize(movie, "calibration")
tetrascope.write_table(table, "molecules.csv")
matplotlib.image.imsave("molecules.png", tetrascope.render(table, pixel_nm=60))
print(f"{len(table)} localizations, median z precision {table['crlb_z_nm'].median():.0f} nm")
