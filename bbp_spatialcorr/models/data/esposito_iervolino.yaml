format: bbp_spatialcorr-model
format_version: 1
name: esposito_iervolino
measure: Sa
citation: >-
  Esposito, S. and Iervolino, I. Spatial Correlation of Acceleration Spectral Ordinates from European Data,
  Eq. 3.1 and Table 3.1.
credit: Fitted by those authors to the European Strong-motion Database.
periods_s: [0.1, 0.2, 0.3, 0.5, 1.0, 1.5, 2.0, 2.5, 2.85]
range_line: {intercept_km: 11.7, slope_km_per_s: 12.7}
