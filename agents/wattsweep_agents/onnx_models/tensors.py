"""The names of a policy graph's tensors. Running a graph needs these, but not the onnx package."""

INPUT, OUTPUT = "features", "power_kw"
MODE_OUTPUT = "mode"
"""The place of the command's mode in `commands.MODES`."""
WANTED = "wanted_"
"""Before a field's name, it names an output that holds at any SoC, before the site's limits."""
