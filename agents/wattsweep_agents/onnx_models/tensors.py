"""The names of a policy graph's tensors. Running a graph needs these, but not the onnx package."""

INPUT, OUTPUT = "features", "power_kw"
MODE_OUTPUT = "mode"
"""The place of the command's mode in `commands.MODES`."""
