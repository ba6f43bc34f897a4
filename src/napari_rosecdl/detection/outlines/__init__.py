"""The outlines of cells and other objects that lie on a background."""
