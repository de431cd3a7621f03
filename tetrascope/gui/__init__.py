"""The live view: a thin layer of Qt over Controller and the workflows."""
