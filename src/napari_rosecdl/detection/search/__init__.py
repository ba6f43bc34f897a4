"""Going through all tiles of the data, and the maps that are made again from what that keeps."""
