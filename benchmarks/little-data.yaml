name: little-data
description: Four months to learn from, and the next one to be tested on, at the reporting sites.
scenarios: ["simbench-*-time-of-use", "simbench-*-day-ahead"]
group: reporting
vary:
  months:
    spring: {start: 2016-01-01, split.test_from: 2016-05-01, end: 2016-05-31}
    autumn: {start: 2016-07-01, split.test_from: 2016-11-01, end: 2016-11-30}
seeds: 1
final_seeds: 1
agents:
  timer: {trials: 40}
  mpc: {params: {}}
  sdp: {params: {}}
  direct: {params: {}}
