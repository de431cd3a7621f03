"""Tables in, tables or pictures out. Nothing here sees a frame."""
