"""Every constant of the ground-motion model that we chose or fitted, with its meaning, its unit and its basis.

Published coefficients are in `models/`. "ln" is the natural logarithm of an amplitude or of a duration. "The seven
ensembles" are the 200 SDSU runs of docs/validation.md. A table is pairs (x, y), linear between them and held outside.
Changing a value here changes what a seed gives.
"""

# --- Where a simulation is deterministic ---------------------------------------------------------------------------

# Hz: where the deterministic and the stochastic part of a hybrid simulation are merged, unless the option or the
# workflow says otherwise. It is BBP's default. The next three are multiples of the merging frequency.
MERGING_HZ = 1.0
# Up to here a run's scatter is directivity and radiation pattern, and is kept whole. From the seven ensembles.
DETERMINISTIC_UP_TO = 0.5
# Between these the stochastic part takes over. From the seven ensembles.
STOCHASTIC_TAKES_OVER = (0.7, 1.0)
# The band whose residual is added to higher frequencies: the top of the deterministic one.
COUPLING_BAND = (0.29, 0.61)

# --- A record's broad amplitudes -----------------------------------------------------------------------------------

# s: records are padded to this length, so that the lowest band holds some ten Fourier bins.
SHORTEST_RECORD_S = 80.0
# A share of the Nyquist frequency. Above it, resampling has begun to filter a record.
USABLE_OF_NYQUIST = 0.85
# A share of a record's highest amplitude. Where its spectrum has fallen below that, a low-pass filter has cut it.
FILTERED_OUT = 1e-3
# The sd, in ln frequency, over which variances are averaged. It is about one step between the model's frequencies.
VARIANCE_SMOOTHING = 0.15

# --- The trend: ln amplitude = c0 + c1 ln R + c2 R + c3 ln(Vs30 / 500 m/s) -----------------------------------------

# Priors, each a mean and an sd. Without them, a compact list of stations would take its noise for a slope.
SPREADING_PRIOR = (-1.0, 0.3)  # c1: body waves
ATTENUATION_PRIOR = (-0.003, 0.01)  # c2, in 1/km at 1 Hz. The mean goes as the root of the frequency
# c3, by whether the records hold site response, with None for unknown. It is for the stations' own correction alone.
VS30_PRIORS = {True: (-0.4, 0.4), None: (0.0, 0.25), False: (0.0, 1e-9)}
# ln: the least sd that the fit ascribes to noise, so that the priors count even if the records lie on a line.
LEAST_NOISE_SD = 0.05

# --- What neighbouring stations share ------------------------------------------------------------------------------

# Twice the gain in ln likelihood from which shared scatter is believed in part, and in full. Noise alone passes the
# first once in 100 times, and the second once in 2,000.
SHARING_EVIDENCE = (5.5, 11.0)
# km: the sd of each bell-shaped patch of amplification that is looked for, such as a basin.
PATCH_RADII_KM = (4.0, 6.0, 9.0, 14.0)
# Standard errors from which a patch is kept in part, and whole. From basins planted among 1,000 synthetic stations.
PATCH_STANDARD_ERRORS = (2.9, 3.5)
FEWEST_STATIONS_IN_PATCH = 8

# --- The within-event residual -------------------------------------------------------------------------------------

# By Hz: the factor on Bayless & Abrahamson's phi of EAS that gives response spectra the phi of NGA-West2, at
# magnitude 7. An oscillator averages over frequencies, so it scatters less than EAS does. From the seven ensembles.
WIDENING = ((0.5, 1.2), (1.0, 1.25), (3.0, 1.2), (10.0, 1.15))
# The same if durations scatter too, and do part of that: a short motion has higher peaks for the same energy.
WIDENING_WITH_DURATIONS = ((1.0, 1.2), (2.0, 1.05), (5.0, 1.07), (10.0, 1.04))
# km, and weights: where the total semivariogram is matched to the target's. The models were fitted in bins of 2 km.
MATCHED_KM = (1.0, 3.5, 7.5, 15, 30, 60, 120)
MATCHED_WEIGHTS = (0.15, 0.5, 1, 1, 1, 1, 0.3)
# The shortfall of one run, as a share of the target's variance, from which a field is added in part, and in full.
# Less is within the sampling error of 40 stations.
NOTABLE_SHORTFALL = (0.1, 0.4)
# The share of one run's low-frequency variance about its trend that is radiation pattern, and so is the same in every
# run. From the seven ensembles.
RADIATION_PATTERN_SHARE = 0.4
# A share of the target's correlated variance. A run whose high frequencies have this much is no plain simulation, and
# nothing is set aside as its radiation pattern. The seven ensembles have next to none.
ALREADY_CORRELATED = 0.6
# Hz: the spectral slope is the mean ln amplitude at the first frequencies, less that at the second.
SPECTRAL_SLOPE_HZ = ((0.3, 0.4, 0.5, 0.6), (1.0, 1.33, 1.67, 2.0))
# The next two go by that slope, which is about -0.5 at magnitude 7 and -2 at magnitude 5. In a small earthquake even a
# slow oscillator is driven from 1 to 2 Hz, which ties the periods together. Both bring the seven ensembles to Baker &
# Jayaram's (2008) correlation between periods.
COUPLING = ((-1.5, 0.0), (-0.5, 0.7))  # the part of the regression on the coupling band's residual that is applied
DECOUPLING = ((-2.0, 0.5), (-1.6, 1.0))  # the factor on the added correlation across the next band
DECOUPLING_HZ = (0.4, 1.0)
# The factor on the coupling for a lone run, whose residual holds the radiation pattern too.
COUPLING_OF_ONE_RUN = 0.7

# --- Durations -----------------------------------------------------------------------------------------------------
# These, and the others that are for durations, were set on Northridge, Whittier Narrows and Landers.

# The correlation of the added ln duration with the added ln amplitude, and the band in Hz over which that is averaged.
# With it, ln D5-75 correlates with ln PGA as in Baker & Bradley (2017).
DURATION_WITH_AMPLITUDE, DURATION_BAND_HZ = -0.29, (0.5, 10.0)
# The share of the durations' variance that is nugget, beyond the amplitudes'. With it, ln D5-75 correlates at about
# 0.35 over 5 to 10 km. The recordings of Northridge, Loma Prieta and Whittier Narrows have 0.31 to 0.46.
DURATION_NUGGET = 0.12
# Hz: the gain in time fades in over this band. Below it are pulses and permanent displacement, which it hardly touches.
DURATION_CROSSOVER_HZ = (0.3, 0.8)
# s, and a share: beyond this D5-75 the band falls in proportion, down to that share. Long motions are surface waves.
LONG_DURATION_S, LOWEST_CROSSOVER_SHARE = 6.0, 0.4
# Hz: a change of duration leaves all below this band as it is, which keeps the displacement.
DURATION_UNTOUCHED_HZ = (0.08, 0.2)
# The least time from the 75% to the 95% arrival, as a share of what it would be if it changed as D5-75 does.
LEAST_TAIL = 0.3
# The gain aims at this many times the change, since putting the Fourier amplitudes back undoes a little of it.
DURATION_OVERSHOOT = 1.1
# A share of D5-75: the sd in time over which the envelope is smoothed. Less would reshape single pulses.
ENVELOPE_SMOOTHING = 0.2
# ln: the largest gain in time, up or down.
LARGEST_TIME_GAIN = 3.0
# ln: a record that misses the duration that was drawn for it by more than this is named.
DURATION_MISSED = 0.3
# The prior on the slope of ln duration on ln R, as a mean and an sd. The seven ensembles have 0.25 to 1.1.
DURATION_SLOPE_PRIOR = (0.5, 0.3)
# ln: the changes of duration at which a record is measured, for the estimate to interpolate between.
DURATION_STEP = 0.6

# --- Keeping the median --------------------------------------------------------------------------------------------

# By Hz: what added scatter adds to the median of ln RotD50, as a share of its variance, for equal components. A stiff
# oscillator feels a wide band, and so gains most from the peaks in it. Fitted to simulations and recordings.
RESPONSE_RISE = ((1.5, 0.14), (4.0, 0.22), (8.0, 0.37), (20.0, 0.55))
# The further share when the components are independent.
RESPONSE_RISE_APART = 0.25
# Scatter that only replaces the run's own raises the response less than that. So the amplitudes are raised again, by
# this share of the replaced variance. With it, the median RotD50 of the seven ensembles stays as it was.
REPLACED_SCATTER_RISE = 0.2
# With durations, that share; and by Hz, a share of the added variance that replaces nothing, which is most of it for a
# method with little scatter of its own. No level keeps every median there: Arias intensity rises as EAS falls. These
# split the difference, on the one run by Graves & Pitarka.
REPLACED_SCATTER_RISE_WITH_DURATIONS = 0.17
NEW_SCATTER_RISE = ((0.7, 0.0), (1.0, -0.08), (3.0, -0.08), (10.0, 0.2))
# By multiples of the merging frequency: a further share, of the added variance. A pulse gains less from scatter than
# noise does. From the seven ensembles.
PULSE_RISE = ((0.5, 0.07), (1.0, 0.0))

# --- The median between stations -----------------------------------------------------------------------------------

# km, and a share of the variance: the exponential covariance by which the kept residual is kriged. From a Northridge
# rupture that was simulated at 200 sites, of which 39 were used to predict the others.
KRIGING_RANGE_KM = 60.0
KRIGING_NUGGET = 0.1
# Stations over which a site's measures are blended, so that they have no step where the nearest one changes.
BLENDED_STATIONS = 4
# km: the distance over which a site ceases to have the very noise of a station's record.
SAME_SPOT_KM = 0.1

# --- The ground ----------------------------------------------------------------------------------------------------

# m/s: the Vs30 at the top of BBP's velocity models LABasin500, NOCAL500 and Mojave500.
REFERENCE_VS30_M_S = 500.0
# By Hz: the share of PGA's excess over Boore et al.'s term that is taken off the amplitudes. All of it would leave SA
# at 0.2 s too low. Set on Northridge and Landers, and checked on the other five events.
PGA_EXCESS_REMOVED = ((1.0, 0.0), (4.0, 0.8))
# Where nothing says so, records hold site response only if their slope on Boore et al.'s term is at least this, and
# is so many standard errors from zero.
SITE_RESPONSE_LEAST_SLOPE, SITE_RESPONSE_STANDARD_ERRORS = 0.5, 4.0
# Hz: the band in which that slope is taken. Above it the term is small, or turns over in strong shaking.
SITE_RESPONSE_BAND_HZ = (0.2, 3.0)
# km: the default for how far a site may be from its nearest station. The sites that tested the model are up to 9.8.
MAX_DISTANCE_KM = 10.0

# --- Measures without waveforms ------------------------------------------------------------------------------------

# A peak changes as the weighted mean of its bands' gains, each raised to this power. It would be 2 for the energy, and
# 1 for a single pulse. From the seven ensembles.
PEAK_POWER = 1.6

# --- Conditioning on recordings ------------------------------------------------------------------------------------

# ln: the part of a recorded measure that belongs to that very spot and period, and that no smooth gain can give. It is
# about the error of the estimate against filtered waveforms.
UNRESOLVED_SD = 0.08
# km: the range of ln Vs30's correlation, by which a recorder's is estimated. It predicts the recorders of Northridge,
# Loma Prieta and Whittier Narrows best from their nearest neighbours.
VS30_RANGE_KM = 10.0
# The least ratio between two periods that are both conditioned on, and the shortest in s. Others tell nothing new.
PERIOD_SPACING, SHORTEST_PERIOD_S = 1.4, 0.04
# ln, and standard errors: recordings are refused if a measure's median is so far from the runs'. The three recorded
# earthquakes are within 1.1.
RECORDINGS_OFF = (1.9, 4.0)
# ln: round values of NGA-West2's between-event and within-event sd of a peak, from which that standard error follows.
USUAL_TAU, USUAL_PHI = 0.4, 0.6
# s, and a factor on that limit beyond this period, where basins and the recorders' noise put runs further off.
LONGEST_TRUSTED_S, BEYOND_TRUSTED = 3.0, 1.5
# ln: they are in doubt from this rms of their peaks about the runs. The three earthquakes have 0.45 to 0.74.
RECORDINGS_DOUBTFUL_RMS = 1.0
# They are of another earthquake if their slope on the runs' medians is under this, and so many standard errors under 1.
OTHER_EARTHQUAKE_SLOPE = (0.4, 5.0)
# ln: a recorder is wild if the others miss it by this much on average, or by the second in one measure. The miss must
# also be so many sds. None of the 343 recorders within 100 km of the three earthquakes is.
WILD_ON_AVERAGE, WILD_IN_ONE, WILD_SDS = 1.7, 2.6, 4.0
# The largest share of the recorders that may be wild. A file with more is refused.
MOST_WILD_SHARE = 0.2
# ln: a recorded SA is wild if it is so far from the one at the nearest period that is conditioned on.
STEP_BETWEEN_PERIODS = 2.0

# --- Screening the records and the source --------------------------------------------------------------------------

# A horizontal is dead if it is under this share of the other at every frequency, and a record if it is under the next
# share of what is usual at its station.
DEAD_COMPONENT, DEAD_RECORD = 1e-3, 1e-2
# ln, where a factor of ten is 2.3. A record is suspected of other units if its low frequencies are so far from those
# of all stations and of its neighbours, and its high ones lean the same way. No record of the seven ensembles is.
ODD_FROM_ALL, ODD_FROM_NEIGHBOURS, ODD_AT_HIGH_FREQUENCIES = 1.3, 1.5, 0.3
# ln: the same limit for correlated records, which scatter more.
ODD_WHEN_CORRELATED = 3.0
# A factor: a whole run is suspected of other units if its PGA is so far from Joyner & Boore's. The runs of the seven
# ensembles have 0.5 to 3 times that. Records that end below the frequency in Hz have too low a PGA to be judged.
RUN_OFF, JUDGED_FROM_HZ = 20.0, 5.0
# The fewest stations from which one run can calibrate itself.
FEWEST_STATIONS = 15
# km: the most that the nearest station may be from the rupture, or twice that from magnitude 8.
FARTHEST_KM = 250.0
# ln: a source is in doubt, or is refused, if a point elsewhere explains this much more sd of the amplitudes, with the
# third as the least gain in deviance. The true sources of the seven ensembles reach 0.32, with a gain of 35.
SOURCE_DOUBTFUL_SD, SOURCE_REFUSED_SD, SOURCE_BEYOND_CHANCE = 0.37, 0.45, 36.0
# The weights of the low and the high frequencies in the one amplitude by which a source is judged. The low ones hold
# the radiation pattern, and the high ones SDSU's noise, which is the larger.
SOURCE_BAND_WEIGHTS = (0.7, 0.3)
# The range of that amplitude's slope on ln R: from body waves with attenuation, to surface waves.
SOURCE_SLOPES = (-2.0, -0.6)
# km: the depth at which another point is looked for, and how far off the true rupture its apparent source may lie.
SEARCHED_DEPTH_KM, BEYOND_THE_RUPTURE_KM = 10.0, 8.0
# km/s: the range of the speed at which the strong motion may travel, from crustal P waves to slow S waves.
ARRIVAL_SPEEDS_KM_S = (2.5, 8.0)
# s: a source is in doubt if a point elsewhere explains this much more sd of the arrival times, and leaves under half
# as much. The true sources of the seven ensembles are in no doubt.
SOURCE_DOUBTFUL_S = 0.5
# The magnitude up to which a point may stand for the rupture.
LARGEST_POINT_SOURCE = 6.5
# Later records differ from a stored calibration's if they are so many standard errors off, and at least so many ln.
UNLIKE_STANDARD_ERRORS, UNLIKE_LEAST_SD = 4.0, 0.1
