"""The maths of RoseCDL on tensors. A signal is an image with one row."""
