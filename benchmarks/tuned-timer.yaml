name: tuned-timer
description: The baseline that is tuned for each of the benchmark's reporting scenarios.
scenarios: ["simbench-*"]
group: reporting
agents:
  timer: {trials: 40}
