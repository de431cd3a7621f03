"""Tables in, tables or pictures out. Nothing here sees a frame."""

DETECTIONS = "detections"  # the column that counts the frames in a merged row, under ThunderSTORM's name
MERGE_GAP_FRAMES = 1  # a molecule is often missed for one frame; after longer it has more likely been dark
SLICE_WIDTH_NM = 500.0  # thin beside a cell, and yet with enough rows to show a structure
# Columns that a table has only where its movie had such an axis.
POSITION, TIME, Z_SAMPLE = "position", "time_s", "z_sample_nm"
