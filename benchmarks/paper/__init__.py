"""The experiments of the RoseCDL paper: python -m benchmarks.paper --help"""
