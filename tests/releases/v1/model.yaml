format: bbp_spatialcorr-model
format_version: 1
name: stored
measure: EAS
citation: A sample of the format
frequencies_hz: [0.1, 10]
structures:
- range_km: 20
  matrix: [[0.8, 0.2], [0.2, 0.7]]
nugget: [[0.2, 0], [0, 0.3]]
sigma: [0.45, 0.5]
