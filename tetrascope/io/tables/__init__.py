"""Tables of localizations in the formats of other programs."""
