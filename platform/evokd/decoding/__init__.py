"""Calibration and decoding, in NumPy and ONNX Runtime."""
