"""The maths of RoseCDL on NumPy's arrays and torch's tensors. A signal is an image with one row."""
